import * as actions from './actions.js';
import {collect, get} from './api.js';
import {changeList} from './changes.js';
import {badge, button, empty, fill, h, later, meter, notice, options} from './dom.js';
import {ago, bytes, period, plural, time} from './format.js';
import {go, inSnapshot, join, link} from './places.js';

const PAGE = 200;
const NOW = '.';

async function rootPaths() {
  const {SnapshottableDirectoryList: roots} = await get('/', 'GETSNAPSHOTTABLEDIRECTORYLIST');
  return (roots ?? []).map(root => join(root.parentFullPath ?? '', root.dirStatus.pathSuffix));
}

function rootList(roots, chosen) {
  return h('nav.side', {ariaLabel: 'Snapshot roots'}, h('h2', 'Roots'), roots.map(root =>
    h('a.name', {href: link('snapshots', {root}), ariaCurrent: root === chosen ? 'page' : null}, root)));
}

function describeSchedule(schedule) {
  if (!schedule) {
    return 'No schedule';
  }
  const [amount, unit] = period(schedule.periodMillis);
  return `One every ${amount === 1 ? unit : plural(amount, unit)}, keeping ${schedule.keep}`;
}

function holdBadge(snapshot, tag) {
  const release = h('button', {title: 'Release', onclick: () => actions.release(snapshot, tag)}, '×');
  return badge('warn', 'hold: ', h('span.name', tag), release);
}

function unconfirmedBadge({count, paths}) {
  const title = ['No DataNode told how much had been flushed, so the snapshot may lack their last bytes.', ...paths];
  return badge('warn', {title: title.join('\n')}, `${plural(count, 'open file')} unconfirmed`);
}

function layer(snapshot, largest, compare) {
  const {root, name, creationTime, exclusiveBytes} = snapshot;
  return h('li',
    h('div',
      h('.row',
        h('a.name', {href: link('files', {path: inSnapshot(root, name)})}, h('b', name)),
        snapshot.scheduled && badge('plain', 'scheduled'),
        snapshot.unconfirmedFiles && unconfirmedBadge(snapshot.unconfirmedFiles),
        snapshot.holds.map(tag => holdBadge(snapshot, tag))),
      h('.muted', `${time(creationTime)} · ${ago(creationTime)}`)),
    h('div', {title: 'What deleting only this snapshot would free, before replication'},
      h('.muted', `keeps ${bytes(exclusiveBytes)}`), meter(exclusiveBytes, largest)),
    h('.row',
      button('Changes', compare, 'quiet'),
      button('Clone', () => actions.clone(snapshot), 'quiet'),
      button('Roll back', () => actions.rollBack(snapshot), 'quiet'),
      button('Hold', () => actions.hold(snapshot), 'quiet'),
      button('Delete', () => actions.remove(snapshot), 'quiet')));
}

/** The card that compares any two points of the timeline, and the function that sets them. */
function comparison(root, snapshots) {
  const points = [[NOW, 'Now'], ...snapshots.map(({name}) => [name, name])];
  const result = h('div');
  const chooser = label => h('select', {name: label, ariaLabel: label, onchange: () => show(from.value, to.value)},
    options(points));
  const [from, to] = [chooser('from'), chooser('to')];
  function show(oldsnapshotname, snapshotname) {
    from.value = oldsnapshotname;
    to.value = snapshotname;
    fill(result, later(changeList(root, 'GETSNAPSHOTCHANGES', {oldsnapshotname, snapshotname})));
  }
  show(snapshots[0].name, NOW);
  return [h('section.card', h('.row', h('h2', 'Changes from'), from, h('h2', 'to'), to), result), show];
}

function history(root, snapshots, onOlder) {
  const [changes, show] = comparison(root, snapshots);
  const largest = snapshots.reduce((most, snapshot) => Math.max(most, snapshot.exclusiveBytes), 0);
  const compareWithNext = index => () => {
    show(snapshots[index].name, snapshots[index - 1]?.name ?? NOW);
    changes.scrollIntoView({behavior: 'smooth', block: 'nearest'});
  };
  return [
    h('section.card',
      h('ol.timeline',
        h('li', h('a', {href: link('files', {path: root})}, h('b', 'Now'))),
        snapshots.map((snapshot, index) => layer(snapshot, largest, compareWithNext(index)))),
      onOlder && button('Show older', onOlder)),
    changes,
  ];
}

async function timeline(root, limit) {
  const {items, cursor} = await collect(root, 'GETSNAPSHOTDETAILS', {}, 'Snapshots', limit);
  const schedule = items[0]?.rootSchedule;
  const older = cursor && (() => go(link('snapshots', {root, limit: items.length + PAGE})));
  return [
    h('.row',
      h('.grow', h('h1.name', root), items.length > 0 &&
        h('.muted', `${plural(items.length, 'snapshot')}${cursor ? ' shown' : ''} · ${describeSchedule(schedule)}`)),
      button('Schedule', () => actions.schedule(root, schedule)),
      button('Take snapshot', () => actions.take(root), 'primary')),
    items.length ? history(root, items, older) : h('.card', empty('There are no snapshots of this yet.')),
  ];
}

export async function snapshots({root: wanted, limit = PAGE}) {
  const roots = [...new Set([...await rootPaths(), ...wanted ? [wanted] : []])].sort();
  const root = wanted ?? roots[0];
  if (!root) {
    return h('.card',
      empty('This user owns nothing that has snapshots. Switch users at the top right, or:'),
      empty(button('Take snapshot', () => actions.take(), 'primary')));
  }
  return h('.with-side',
    rootList(roots, root),
    h('.stack', await timeline(root, Number(limit)).catch(error => notice('bad', error.message))));
}
