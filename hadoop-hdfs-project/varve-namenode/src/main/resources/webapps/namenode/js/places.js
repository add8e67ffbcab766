// Where the user is. It all lives in the URL's fragment, so links, Back and Reload work.

export function link(view, parameters = {}) {
  const given = new URLSearchParams(Object.entries(parameters).filter(([, value]) => value));
  return `#${view}${given.size ? '?' + given.toString().replaceAll('%2F', '/') : ''}`;
}

export function current() {
  const [, view, query] = location.hash.match(/^#?([^?]*)\??(.*)/);
  return {view, parameters: Object.fromEntries(new URLSearchParams(query))};
}

/** Shows a place afresh, even if the user is already there. */
export function go(target = location.hash) {
  history[target === location.hash ? 'replaceState' : 'pushState'](null, '', target || '#');
  dispatchEvent(new HashChangeEvent('hashchange'));
}

export const namesOf = path => path.split('/').filter(Boolean);
export const join = (...parts) => '/' + parts.flat().flatMap(namesOf).join('/');
export const inSnapshot = (root, snapshot, ...rest) => join(root, '.snapshot', snapshot, ...rest);
