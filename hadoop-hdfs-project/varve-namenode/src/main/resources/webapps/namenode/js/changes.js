import {collect} from './api.js';
import {badge, button, empty, fill, h, later, name} from './dom.js';
import {plural} from './format.js';

const PAGE = 200;
const KINDS = {
  CREATE: ['good', 'created'],
  DELETE: ['bad', 'deleted'],
  MODIFY: ['warn', 'modified'],
  RENAME: ['info', 'renamed'],
};

function row(change) {
  return h('tr',
    h('td', badge(...KINDS[change.type])),
    h('td', name(change.source || '.'), change.target !== undefined && [' → ', name(change.target)]));
}

/** The changes that an operation lists, with a button for the next ones while there are more. */
export async function changeList(root, op, parameters) {
  const rows = h('tbody');
  const foot = h('.row');
  async function load(after) {
    const {items, cursor} = await collect(root, op, {...parameters, cursor: after}, 'Changes', PAGE);
    items.forEach(change => rows.append(row(change)));
    const total = plural(rows.children.length, 'change');
    fill(foot,
      h('span.muted.grow', cursor ? `The first ${total}` : total),
      cursor && button('Show more', () => foot.lastChild.replaceWith(later(load(cursor)))));
  }
  await load();
  return rows.children.length ? [h('.changes', h('table', rows)), foot] : empty('No changes.');
}
