import {take} from './actions.js';
import {get, url} from './api.js';
import {badge, button, empty, h, name, notice, options, table} from './dom.js';
import {bytes, count, mode, time} from './format.js';
import {go, inSnapshot, join, link, namesOf} from './places.js';

const PAGE = 100;
const MAX_SNAPSHOTS_OFFERED = 5000;

/** The names after which earlier pages of the directory began. Listings only run forwards. */
let trail = {path: '', starts: []};

async function listing(path, startafter) {
  const {DirectoryListing: page} = await get(path, 'LISTSTATUS_BATCH', {startafter});
  return {entries: page.partialListing.FileStatuses.FileStatus, more: page.remainingEntries > 0};
}

/** Splits a path into the live names, and the snapshot through which it sees them if any. */
function parse(path) {
  const names = namesOf(path);
  const at = names.indexOf('.snapshot');
  return at < 0 || at === names.length - 1
    ? {names, depth: Infinity}
    : {names: names.toSpliced(at, 2), depth: at, snapshot: names[at + 1]};
}

/** The path of the first so many names, in the same snapshot if it reaches that far up. */
function prefix({names, depth, snapshot}, length) {
  return length < depth
    ? join(names.slice(0, length))
    : inSnapshot(join(names.slice(0, depth)), snapshot, names.slice(depth, length));
}

async function snapshotsOf(root) {
  const {FileStatus: status} = await get(root, 'GETFILESTATUS');
  const found = [];
  for (let more = status.snapshotEnabled; more && found.length < MAX_SNAPSHOTS_OFFERED;) {
    const page = await listing(join(root, '.snapshot'), found.at(-1)?.pathSuffix);
    found.push(...page.entries);
    more = page.more;
  }
  return found.sort((a, b) => b.modificationTime - a.modificationTime);
}

/** Offers the snapshots of the path and of each directory above it, as far as the user may see them. */
async function timeSwitch(path, {names}) {
  const groups = await Promise.all([...names, ''].map(async (_, depth) => {
    const root = join(names.slice(0, depth));
    const snapshots = await snapshotsOf(root).catch(() => []);
    const choices = snapshots.map(({pathSuffix, modificationTime}) =>
      [inSnapshot(root, pathSuffix, names.slice(depth)), `${pathSuffix} · ${time(modificationTime)}`]);
    return choices.length > 0 && h('optgroup', {label: `Snapshots of ${root}`}, options(choices, path));
  }));
  return h('label.row', h('span.muted', 'As of'),
    h('select', {name: 'snapshot', onchange: event => go(link('files', {path: event.target.value}))},
      options([[join(names), 'Now']], path), groups.reverse()));
}

function crumbs(place) {
  return h('h1.crumbs.grow', ['/', ...place.names].map((label, length) =>
    h('a.name', {href: link('files', {path: prefix(place, length)})}, label)));
}

function title(path, entry) {
  const label = entry.pathSuffix || parse(path).names.at(-1);
  switch (entry.type) {
    case 'DIRECTORY':
      return h('a.name.directory', {href: link('files', {path})}, label);
    case 'SYMLINK':
      return [name(label), h('span.muted.name', ` → ${entry.symlink}`)];
    default:
      return h('a.name', {href: url(path, 'OPEN'), title: 'Download'}, label);
  }
}

function row(directory, entry) {
  const path = join(directory, entry.pathSuffix);
  const isRoot = entry.snapshotEnabled && !parse(path).snapshot;
  return [
    [title(path, entry), isRoot && [' ', h('a', {href: link('snapshots', {root: path})}, badge('info', 'snapshots'))]],
    entry.type === 'FILE' && bytes(entry.length),
    entry.type === 'FILE' && entry.replication,
    name(`${entry.owner}:${entry.group}`),
    h('span.code', mode(entry)),
    time(entry.modificationTime),
  ];
}

function pager(path, after, next, total) {
  if (trail.path !== path || !after) {
    trail = {path, starts: []};
  }
  trail.starts = [...trail.starts.filter(start => start < after), after];
  const turn = (label, start) => Object.assign(
    button(label, () => go(link('files', {path, after: start}))), {disabled: start === undefined});
  const seek = h('input', {placeholder: 'Skip to names after…', ariaLabel: 'Skip to names after'});
  const onsubmit = event => {
    event.preventDefault();
    go(link('files', {path, after: seek.value}));
  };
  return h('.row',
    h('span.muted.grow', total > 0 && `${count(total)} ${total === 1 ? 'entry' : 'entries'}`),
    h('form', {onsubmit}, seek),
    turn('Previous', after ? trail.starts.at(-2) ?? '' : undefined),
    turn('Next', next));
}

async function entries(path, after) {
  const [page, {FileStatus: status}] = await Promise.all([listing(path, after), get(path, 'GETFILESTATUS')]);
  const shown = page.entries.slice(0, PAGE);
  const next = page.more || page.entries.length > PAGE ? shown.at(-1).pathSuffix : undefined;
  return h('section.card',
    pager(path, after, next, status.childrenNum),
    shown.length
      ? table(['Name', '#Size', '#Replicas', 'Owner', 'Mode', 'Modified'], shown.map(entry => row(path, entry)))
      : empty(after ? 'No names come after that.' : 'This directory is empty.'));
}

export async function files({path: given = '/', after = ''}) {
  const path = join(given);
  const place = parse(path);
  const [chooser, list] = await Promise.all([
    timeSwitch(path, place),
    entries(path, after).catch(error => notice('bad', error.message)),
  ]);
  return h('.stack',
    h('.row', crumbs(place), chooser, !place.snapshot && button('Take snapshot', () => take(path), 'primary')),
    place.snapshot && notice('warn', 'You are in the snapshot ', h('b.name', place.snapshot), ' of ',
      h('b.name', join(place.names.slice(0, place.depth))), ', which is read-only.'),
    list);
}
