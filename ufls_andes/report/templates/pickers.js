// Keeps a form's choices in the address, so that a link, a new tab, a reload and Back all show the same view.
// The form must have autocomplete="off": what a browser restores by itself arrives after the script, with no event.

// `prepare` is called with each field before it is set, for one whose options depend on the fields before it.
function followAddress(form, show, prepare = () => {}) {
  const fields = [...form.elements], section = form.closest("section");
  const read = (field) => (field.type === "checkbox" ? Number(field.checked) : field.selectedIndex);
  const defaults = fields.map(read);
  const query = () => new URLSearchParams(fields.map((field) => [field.id, read(field)])).toString();
  const state = () => ({ ...history.state, [form.id]: query() });

  function apply(text) {
    const wanted = new URLSearchParams(text);
    fields.forEach((field, i) => {
      prepare(field);
      const number = wanted.has(field.id) ? Number(wanted.get(field.id)) : defaults[i];
      if (field.type === "checkbox") field.checked = number === 1;
      else field.selectedIndex = field.options[number] && !field.options[number].disabled ? number : Math.max(defaults[i], 0);
    });
    show();
  }

  function follow() {
    const linked = new URLSearchParams(location.hash.slice(1)).has(fields[0].id);
    // An address that names a section keeps the choices in its entry of the history.
    apply(linked ? location.hash.slice(1) : (history.state?.[form.id] ?? query()));
    history.replaceState(state(), "");
    return linked;
  }

  form.addEventListener("change", () => {
    apply(query());
    history.replaceState(state(), "", `#${query()}`);
  });
  addEventListener("hashchange", () => follow() && section.scrollIntoView());
  // A link to the view that is already chosen changes no address.
  document.addEventListener("click", (event) => event.target.href === location.href && follow() && section.scrollIntoView());
  if (follow()) addEventListener("load", () => section.scrollIntoView());
}

const byId = (id) => document.getElementById(id);

// The first `words` columns hold text, and the rest numbers. A cell is its text, or its text and the address it leads to.
function fill(id, rows, words = 1, isBroken = () => false) {
  const content = (cell) => (Array.isArray(cell) ? element("a", { href: cell[1] }, cell[0]) : cell);
  const cell = (each, i) => element("td", i < words ? { class: "text" } : {}, content(each));
  byId(id).hidden = !rows.length;
  byId(id).tBodies[0].replaceChildren(...rows.map((row, i) => element("tr", isBroken(i) ? { class: "broken" } : {}, ...row.map(cell))));
}

const badge = (status) => element("span", { class: `badge ${status}` }, status);
