// The only way that the page makes elements. A string always becomes text, never markup.

/** @typedef {Node | string | null | false} Child */
/** @typedef {Record<string, string | number>} Attributes */

/**
 * @template {Element} E
 * @param {E} element @param {Attributes} attributes @param {Child[]} children
 */
function filled(element, attributes, children) {
  for (const [name, value] of Object.entries(attributes)) element.setAttribute(name, String(value));
  element.append(...children.filter((child) => child !== null && child !== false));
  return element;
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function html(tag, attributes = {}, ...children) {
  return filled(document.createElement(tag), attributes, children);
}

/** @param {string} tag @param {Attributes} attributes @param {Child[]} children */
export function svg(tag, attributes = {}, ...children) {
  return filled(document.createElementNS("http://www.w3.org/2000/svg", tag), attributes, children);
}

/** @param {string} id */
export function slot(id) {
  const element = document.getElementById(id);
  if (!element) throw new Error(`the page has no #${id}`);
  return element;
}

/**
 * Leaves the slot alone if nothing has changed, so that a selection in the live page survives.
 * @param {string} id @param {Child[]} children
 */
export function fill(id, ...children) {
  const [old, fresh] = [slot(id).childNodes, html("div", {}, ...children).childNodes];
  const same = old.length === fresh.length && [...old].every((node, at) => node.isEqualNode(fresh[at]));
  if (!same) slot(id).replaceChildren(...fresh);
}

/**
 * The class that gives a Call its colour throughout the page.
 * @param {number} call
 */
export function colour(call) {
  return `colour-${call % 10}`;
}

/** @param {string} classes */
export function swatch(classes) {
  return html("i", { class: `swatch ${classes}` });
}

/**
 * A bar of consecutive parts.
 * @param {[share: number, classes: string][]} parts
 */
export function bar(...parts) {
  const pieces = parts.map(([share, classes]) => {
    const piece = html("i", { class: classes });
    piece.style.width = `${100 * share}%`;
    return piece;
  });
  return html("div", { class: "bar" }, ...pieces);
}

/**
 * @template Row
 * @typedef {{ heading: string, class?: string, cell: (row: Row, index: number) => Child[] }} Column
 */

/**
 * @template Row
 * @param {Column<Row>[]} columns @param {Row[]} rows
 */
export function table(columns, rows) {
  const headings = columns.map((column) => html("th", { class: column.class ?? "", scope: "col" }, column.heading));
  const lines = rows.map((row, index) =>
    html("tr", {}, ...columns.map((column) => html("td", { class: column.class ?? "" }, ...column.cell(row, index)))),
  );
  return html("table", {}, html("thead", {}, html("tr", {}, ...headings)), html("tbody", {}, ...lines));
}
