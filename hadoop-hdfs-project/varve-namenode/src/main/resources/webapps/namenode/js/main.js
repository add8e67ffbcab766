import {chosenUser, consoleData, setUser} from './api.js';
import {ask, field} from './dialog.js';
import {empty, fill, h, notice} from './dom.js';
import {files} from './files.js';
import {overview} from './overview.js';
import {current, go} from './places.js';
import {snapshots} from './snapshots.js';

const VIEWS = new Map([['overview', overview], ['files', files], ['snapshots', snapshots]]);
const SLOW_MILLIS = 300;
const main = document.querySelector('main');
const userButton = document.getElementById('user');
let latest;

async function show() {
  const {view: wanted, parameters} = current();
  const view = VIEWS.has(wanted) ? wanted : 'overview';
  for (const tab of document.querySelectorAll('header nav a')) {
    tab.ariaCurrent = tab.hash === `#${view}` ? 'page' : null;
  }
  document.title = `${parameters.path ?? parameters.root ?? location.host} · Varve`;
  const page = latest = VIEWS.get(view)(parameters).catch(error => notice('bad', error.message));
  const slow = setTimeout(() => page === latest && fill(main, empty('Loading…')), SLOW_MILLIS);
  const content = await page;
  clearTimeout(slow);
  if (page === latest) {
    fill(main, content);
  }
}

async function showUser() {
  const {user} = await consoleData('user').catch(() => ({user: chosenUser() || '?'}));
  fill(userButton, `User: ${user}`);
}

userButton.onclick = () => ask({
  title: 'Act as another user',
  content: [
    h('p.muted', 'The console has this user\'s permissions. Without Kerberos, the NameNode takes your word for it.'),
    field('User name', 'user', {value: chosenUser(), placeholder: 'The anonymous web user if left empty'}),
  ],
  confirm: 'Switch',
  async action({user}) {
    setUser(user.trim());
    await showUser();
    go();
  },
});

// As on Hadoop's own pages, a link may name the user.
const named = new URLSearchParams(location.search).get('user.name');
if (named !== null) {
  setUser(named);
  history.replaceState(null, '', location.pathname + location.hash);
}
addEventListener('hashchange', show);
showUser();
show();
