// Builds the page. Strings only ever become text nodes, so no name can turn into markup.

/** An element: h('a.name', {href}, 'text'). The properties are optional; false and null are skipped. */
export function h(selector, ...content) {
  const [tag, ...classes] = selector.split('.');
  const element = document.createElement(tag || 'div');
  element.classList.add(...classes);
  if (content[0]?.constructor === Object) {
    Object.assign(element, content.shift());
  }
  return fill(element, ...content);
}

export function fill(element, ...content) {
  element.replaceChildren(...content.flat(Infinity).filter(part => part || part === 0));
  return element;
}

export const name = text => h('span.name', text);
export const badge = (tone, ...content) => h(`span.badge.${tone}`, ...content);
export const notice = (tone, ...content) => h(`.notice.${tone}`, {role: 'alert'}, ...content);
export const empty = (...content) => h('p.empty', ...content);
export const card = (title, ...content) => h('section.card', h('h2', title), ...content);

export function button(label, onclick, kind) {
  return h(kind ? `button.${kind}` : 'button', {type: 'button', onclick}, label);
}

export function meter(part, whole) {
  const bar = h('div');
  bar.style.width = part > 0 && whole > 0 ? `max(2px, ${100 * part / whole}%)` : 0;
  return h('.meter', bar);
}

/** A heading that starts with # is that of a column of numbers. */
export function table(headings, rows) {
  const kind = column => headings[column].startsWith('#') ? '.number' : '';
  return h('table',
    h('thead', h('tr', headings.map((text, column) => h('th' + kind(column), text.replace('#', ''))))),
    h('tbody', rows.map(cells => h('tr', cells.map((cell, column) => h('td' + kind(column), cell))))));
}

export function facts(pairs) {
  return h('dl', Object.entries(pairs).map(([term, value]) => [h('dt', term), h('dd', value)]));
}

export function options(pairs, chosen) {
  return pairs.map(([value, label]) => h('option', {value, selected: value === chosen}, label));
}

/** An element that gets its content when the promise does, or else says why not. */
export function later(promise) {
  const place = h('div', empty('Loading…'));
  promise.then(content => fill(place, content), error => fill(place, notice('bad', error.message)));
  return place;
}

let toastTimer;

export function toast(text) {
  const element = fill(document.getElementById('toast'), text);
  clearTimeout(toastTimer);
  toastTimer = setTimeout(() => fill(element), 10_000);
}
