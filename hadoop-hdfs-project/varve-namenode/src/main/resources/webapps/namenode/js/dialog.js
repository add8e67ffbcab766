import {button, fill, h, notice} from './dom.js';

export function field(label, name, properties = {}) {
  return h('label.field', label, h('input', {name, autocomplete: 'off', spellcheck: false, ...properties}));
}

export function checkbox(label, name, properties = {}) {
  return h('label.row', h('input', {name, type: 'checkbox', ...properties}), label);
}

/**
 * Opens a form, and returns its confirming button. The action gets the form's values and an element
 * for its progress. If it fails, the form stays open and says why.
 */
export function ask({title, content, confirm, dismiss = 'Cancel', kind = 'primary', action}) {
  const status = h('div');
  const cancel = button(dismiss, () => dialog.close());
  const submit = h(`button.${kind}`, confirm);
  const form = h('form.stack', h('h2.name', title), content, status, h('.row', h('.grow'), cancel, submit));
  const dialog = h('dialog', {onclose: () => dialog.remove()}, form);
  form.onsubmit = async event => {
    event.preventDefault();
    submit.disabled = true;
    cancel.textContent = 'Close';
    try {
      await action(Object.fromEntries(new FormData(form)), fill(status));
      dialog.close();
    } catch (error) {
      fill(status, notice('bad', error.message));
      submit.disabled = false;
      if (!dialog.open) {
        document.body.append(dialog);
        dialog.showModal();
      }
    }
  };
  document.body.append(dialog);
  dialog.showModal();
  return submit;
}
