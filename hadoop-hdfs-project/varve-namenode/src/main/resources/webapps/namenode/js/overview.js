import {cancel, mayCancel, progress} from './actions.js';
import {collect, consoleData} from './api.js';
import {badge, button, card, empty, facts, fill, h, meter, name, notice, table} from './dom.js';
import {ago, bytes, count, plural, time} from './format.js';

const REFRESH_MILLIS = 3000;
const ENDED_JOBS_SHOWN = 5;
const CANCELLED = 'dev.varve.client.JobCancelledException';

function tile(label, figure, tone, ...detail) {
  return h('section.card', h('.muted', label), h(`.figure.${tone}`, figure), h('.muted', ...detail));
}

function tiles({capacity, blocks, dataNodes, inventory}) {
  const live = dataNodes.filter(node => node.live).length;
  const dead = dataNodes.length - live;
  const [verdict, tone] =
    blocks.missing ? [`${count(blocks.missing)} missing`, 'bad']
      : blocks.lowRedundancy ? [`${count(blocks.lowRedundancy)} short of replicas`, 'warn']
        : ['Healthy', 'good'];
  return h('.tiles',
    tile('Capacity', bytes(capacity.total), 'plain',
      `${bytes(capacity.used)} used, ${bytes(capacity.remaining)} free`,
      h('div', `${bytes(capacity.otherUsed)} taken by other files`)),
    tile('Blocks', verdict, tone, plural(blocks.blocks, 'block'),
      inventory && h('div', `${count(inventory.inodes)} files and directories`)),
    tile('DataNodes', `${count(live)} live`, dead || !live ? 'warn' : 'good', `${count(dead)} dead`),
    tile('Snapshots', inventory ? count(inventory.snapshots) : '–', 'plain',
      inventory && h('div', `${bytes(inventory.snapshotBytes)} exclusive`),
      inventory ? `counted ${ago(inventory.takenAt)}` : 'not counted yet'));
}

function nameNodes({nameNodes: members}) {
  return card('NameNodes', table(['Address', 'Role'], members.map(member => [
    [name(member.address), member.self && h('span.muted', ' (this one)')],
    member.leads ? badge('info', 'leader') : badge('plain', 'active'),
  ])));
}

function store({store: figures}) {
  const speed = ({count: number, nanos}) => count(number) + (number ? `, ${(nanos / number / 1e6).toFixed(2)} ms each` : '');
  return card('Store', facts({
    'Location': h('span.code', figures.location),
    'Reads': speed(figures.reads),
    'Writes': speed(figures.writes),
    'Retries': count(figures.retries),
  }));
}

function blockHealth({blocks}) {
  return card('Block health', facts({
    'Missing': count(blocks.missing),
    'Short of replicas': count(blocks.lowRedundancy),
    'With a corrupt replica': count(blocks.withCorruptReplica),
    'All on one rack': count(blocks.onOneRack),
    'Being copied': count(blocks.beingCopied),
    'Replicas to delete': count(blocks.deletions),
  }));
}

function identity(state) {
  return card('File system', facts({
    'Safe mode': state.safeMode ? 'on' : 'off',
    'Cluster': h('span.code', state.clusterId),
    'Block pool': h('span.code', state.blockPoolId),
    'Hadoop': state.hadoopVersion,
    'This NameNode started': time(state.startedAt),
  }));
}

function dataNodeState(node) {
  return [
    !node.live ? badge('bad', 'dead') : node.stale ? badge('warn', 'stale') : badge('good', 'live'),
    !node.inService && [' ', badge('warn', node.adminState.toLowerCase())],
    node.failedVolumes > 0 && [' ', badge('bad', plural(node.failedVolumes, 'failed volume'))],
  ];
}

function dataNodes({dataNodes: nodes}) {
  return card('DataNodes', !nodes.length ? empty('No DataNode has registered yet.') : table(
    ['Address', 'State', 'Rack', 'Obeys', 'Last contact', '#Used', '#Free', 'Disk'],
    nodes.map(node => [
      name(node.address), dataNodeState(node), name(node.rack), name(node.owner ?? '–'), ago(node.lastContact),
      bytes(node.used), bytes(node.remaining), meter(node.capacity - node.remaining, node.capacity),
    ])));
}

const failedBadge = job => job.failure.className === CANCELLED ? badge('plain', 'cancelled') : badge('bad', 'failed');

function jobState(job) {
  return job.state === 'RUNNING' ? progress(job)
    : job.state === 'FAILED' ? [failedBadge(job), ' ', name(job.failure.message)]
      : badge('good', 'done');
}

function jobs(state, all) {
  const running = all.filter(job => job.state === 'RUNNING').sort((a, b) => !a.stall - !b.stall);
  const shown = [...running, ...all.slice(running.length, running.length + ENDED_JOBS_SHOWN)];
  return card(`Jobs · ${count(state.runningJobs)} running`, !shown.length ? empty('None that you may see.') : table(
    ['Job', 'Path', 'User', 'Started', 'Progress', ''],
    shown.map(job => [
      `${job.kind} ${job.id}`, name(job.path), name(job.user), ago(job.startTime), jobState(job),
      mayCancel(job) && button('Cancel', () => cancel(job), 'quiet'),
    ])));
}

async function content() {
  const [state, {items}] = await Promise.all([consoleData('overview'), collect('/', 'LISTJOBS', {}, 'Jobs', 50)]);
  return [
    state.safeMode && notice('warn', `Safe mode is on, so nothing can be changed. ${state.safeMode}`),
    state.stalledJobs > 0 && notice('bad',
      `${plural(state.stalledJobs, 'job')} stalled. A superuser can see why below, or with hdfs dfsadmin -snapshot jobs.`),
    tiles(state),
    h('.pair', nameNodes(state), store(state)),
    dataNodes(state),
    jobs(state, items),
    h('.pair', blockHealth(state), identity(state)),
  ];
}

export async function overview() {
  const page = h('.stack');
  async function refresh() {
    // Redrawing would drop the text that the user is about to copy.
    if (!page.isConnected || getSelection().isCollapsed) {
      fill(page, await content().catch(error => notice('bad', error.message)));
    }
    setTimeout(() => page.isConnected && refresh(), REFRESH_MILLIS);
  }
  await refresh();
  return page;
}
