// The console is an ordinary WebHDFS client, with the permissions of its user.

const USER_KEY = 'varve.user';

export function setUser(user) {
  localStorage.setItem(USER_KEY, user);
}

export const chosenUser = () => localStorage.getItem(USER_KEY) ?? '';

function query(parameters) {
  const given = Object.entries(parameters).filter(([, value]) => value !== undefined && value !== '');
  return new URLSearchParams(given).toString();
}

export function url(path, op, parameters = {}) {
  const encoded = path.split('/').map(encodeURIComponent).join('/');
  return `webhdfs/v1${encoded}?${query({op, ...parameters, 'user.name': chosenUser()})}`;
}

async function send(method, target) {
  const response = await fetch(target, {method, headers: {'X-XSRF-HEADER': 'console'}}).catch(() => {
    throw new Error('This NameNode does not answer.');
  });
  const json = await response.json().catch(() => ({}));
  if (!response.ok) {
    throw new Error(json.RemoteException?.message ?? `${response.status} ${response.statusText}`);
  }
  return json;
}

export const call = (method, path, op, parameters) => send(method, url(path, op, parameters));
export const get = (path, op, parameters) => call('GET', path, op, parameters);
export const consoleData = page => send('GET', `console/${page}?${query({'user.name': chosenUser()})}`);

/** Follows cursors until it has so many items. The answer's cursor is set if there may be more. */
export async function collect(path, op, parameters, member, enough) {
  const items = [];
  let {cursor} = parameters;
  do {
    const page = await get(path, op, {...parameters, cursor});
    page[member].forEach(item => items.push(item));
    cursor = page.cursor;
  } while (cursor && items.length < enough);
  return {items, cursor};
}

/** Resolves when the job has succeeded. Each question waits up to a second in the NameNode. */
export async function finish(jobid, onProgress) {
  for (;;) {
    const {Job: job} = await get('/', 'GETJOB', {jobid});
    if (job.state === 'FAILED') {
      throw new Error(job.failure.message);
    }
    if (job.state === 'SUCCEEDED') {
      return;
    }
    onProgress(job);
    await new Promise(resolve => setTimeout(resolve, 200));
  }
}
