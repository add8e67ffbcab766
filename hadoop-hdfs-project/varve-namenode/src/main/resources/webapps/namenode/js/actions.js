// Everything that the console can change. Each opens a form first.

import {call, finish, get} from './api.js';
import {changeList} from './changes.js';
import {ask, checkbox, field} from './dialog.js';
import {badge, button, fill, h, later, meter, name as text, options, toast} from './dom.js';
import {TIME_UNITS, bytes, count, period, plural, time} from './format.js';
import {go, link} from './places.js';

const CANCELLING = {
  clone: 'What has been copied so far is removed.',
  rollback: 'The tree is put back as it was before the rollback, and its writers go on.',
  verify: 'The check ends without findings.',
};

export const mayCancel = job => job.state === 'RUNNING' && job.cancelledBy === undefined && job.kind in CANCELLING;

function stall(job) {
  const {job: id, since, attempts, error} = job.stall;
  return h('div',
    badge('bad', id === job.id ? 'stalled' : `waits for stalled job ${id}`),
    h('span.muted', ` since ${time(since)}, ${plural(attempts, 'attempt')}`),
    error && h('div', text(error.message)));
}

export function progress(job) {
  const amount = job.total ? `${count(job.done)} of ${count(job.total)}` : count(job.done);
  const doing = [
    job.cancelledBy !== undefined && 'cancelled',
    job.phase || 'running',
    job.waitingFor && !job.stall && `waiting for job ${job.waitingFor}`,
    amount,
  ];
  return h('div',
    h('.muted', doing.filter(Boolean).join(' · ')), job.total > 0 && meter(job.done, job.total), job.stall && stall(job));
}

/** The button is made only once, since one that is redrawn can miss its click. */
function follow(started, status) {
  const shown = h('div', h('.muted', `Job ${started.jobId} goes on even if you close this.`));
  const cancelling = button('Cancel the job', null, 'quiet');
  cancelling.hidden = true;
  fill(status, shown, cancelling);
  return finish(started.jobId, job => {
    fill(shown, progress(job));
    Object.assign(cancelling, {hidden: !mayCancel(job), onclick: () => cancel(job)});
  });
}

export function cancel({id, kind, path}) {
  ask({
    title: `Cancel ${kind} ${id} of ${path}`,
    content: h('p.muted', CANCELLING[kind]),
    confirm: 'Cancel the job',
    dismiss: 'Let it run',
    kind: 'danger',
    async action() {
      await call('POST', '/', 'CANCELJOB', {jobid: id});
      toast(`Cancelled job ${id}`);
    },
  });
}

function done(message, target) {
  toast(message);
  go(target);
}

export function take(root) {
  ask({
    title: 'Take a snapshot',
    content: [
      field('Directory or file', 'root', {value: root ?? '', required: true, pattern: '/.*', placeholder: '/data'}),
      field('Name', 'name', {placeholder: 'Named after the time if left empty', autofocus: Boolean(root)}),
    ],
    confirm: 'Take snapshot',
    async action(form) {
      const {Path: path} = await call('PUT', form.root, 'TAKESNAPSHOT', {snapshotname: form.name});
      done(`Took ${path}`, link('snapshots', {root: path.slice(0, path.lastIndexOf('/.snapshot/')) || '/'}));
    },
  });
}

export function clone({root, name}) {
  ask({
    title: `Clone ${name} of ${root}`,
    content: [
      h('p.muted', 'Makes a writable copy that shares its data with the snapshot.'),
      field('New path', 'destination', {value: `${root === '/' ? '/root' : root}-${name}`, required: true}),
    ],
    confirm: 'Clone',
    async action({destination}, status) {
      await follow(await call('POST', root, 'CLONESNAPSHOT', {snapshotname: name, destination}), status);
      done(`Cloned ${name} to ${destination}`, link('files', {path: destination}));
    },
  });
}

/** The button stays off until the dry run, with the options as they stand, is on the screen. */
export function rollBack({root, name}) {
  const preview = h('div');
  let latest;
  function dryRun(force) {
    submit.disabled = true;
    const changes = latest = changeList(root, 'GETROLLBACKCHANGES', {snapshotname: name, force});
    fill(preview, later(changes.then(list => {
      submit.disabled &&= changes !== latest;
      return list;
    })));
  }
  const submit = ask({
    title: `Roll ${root} back to ${name}`,
    content: [
      h('p.muted', 'Dry run: rolling back would make these changes. Later snapshots stay.'),
      preview,
      h('div',
        checkbox('Take a snapshot first, so that this can be undone', 'backup', {checked: true}),
        checkbox('Remove even directories that have snapshots of their own', 'force',
          {onchange: event => dryRun(event.target.checked)})),
    ],
    confirm: 'Roll back',
    kind: 'danger',
    async action({backup, force}, status) {
      const started =
        await call('POST', root, 'ROLLBACKSNAPSHOT', {snapshotname: name, nobackup: !backup, force: !!force});
      await follow(started, status);
      done(`Rolled back to ${name}.` + (backup ? ` To undo that, roll back to ${started.backupName}.` : ''));
    },
  });
  dryRun(false);
}

export function hold({root, name}) {
  ask({
    title: `Hold ${name}`,
    content: [
      h('p.muted', 'Nobody can delete the snapshot until the hold is released.'),
      field('Tag', 'tag', {required: true, placeholder: 'audit'}),
    ],
    confirm: 'Hold',
    async action({tag}) {
      await call('PUT', root, 'HOLDSNAPSHOT', {snapshotname: name, tag});
      done(`Holding ${name}`);
    },
  });
}

export function release({root, name}, tag) {
  ask({
    title: `Release the hold ${tag} on ${name}`,
    content: h('p.muted', 'Without holds, a snapshot can be deleted by its owner or its schedule.'),
    confirm: 'Release',
    async action() {
      await call('DELETE', root, 'RELEASESNAPSHOT', {snapshotname: name, tag});
      done(`Released ${tag}`);
    },
  });
}

export function remove({root, name}) {
  const freed = get(root, 'GETRECLAIMABLEBYTES', {snapshotname: name});
  ask({
    title: `Delete ${name} of ${root}`,
    content: later(freed.then(answer => `This frees ${bytes(answer.long)} before replication, and cannot be undone.`)),
    confirm: 'Delete',
    kind: 'danger',
    async action() {
      await call('DELETE', root, 'DELETESNAPSHOT', {snapshotname: name});
      done(`Deleted ${name}`);
    },
  });
}

export function schedule(root, existing) {
  const [amount, unit] = period(existing?.periodMillis ?? TIME_UNITS.hour);
  const positive = {type: 'number', min: 1, required: true};
  ask({
    title: `Schedule for ${root}`,
    content: [
      checkbox('Take snapshots on a schedule', 'on', {checked: true}),
      h('label.row', 'Every', h('input', {name: 'amount', value: amount, ...positive}),
        h('select', {name: 'unit'}, options(Object.keys(TIME_UNITS).map(each => [each, each + 's']), unit))),
      field('How many of its own snapshots it keeps', 'keep', {value: existing?.keep ?? 24, ...positive}),
    ],
    confirm: 'Save',
    async action(form) {
      await (form.on
        ? call('PUT', root, 'SETSNAPSHOTSCHEDULE', {periodmillis: form.amount * TIME_UNITS[form.unit], keep: form.keep})
        : call('DELETE', root, 'UNSETSNAPSHOTSCHEDULE'));
      done(form.on ? 'Saved the schedule' : 'Ended the schedule');
    },
  });
}
