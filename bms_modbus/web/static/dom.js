// Building the page. Strings only ever become text nodes: nothing here parses markup.

export const byId = (id) => document.getElementById(id);

export function element(tag, className, ...children) {
  const node = document.createElement(tag);
  if (className) node.className = className;
  node.append(...children);
  return node;
}

export const badge = (text, tone = "") => element("span", `badge ${tone}`, text);

export function setText(node, text) {
  if (node.textContent !== text) node.textContent = text;
}

const shownFor = new WeakMap();

// One child for each item. Those whose item is unchanged stay, and so does a text selection.
export function fill(parent, items, render) {
  items.forEach((item, index) => {
    const old = parent.children[index];
    const signature = JSON.stringify(item);
    if (old && shownFor.get(old) === signature) return;
    const child = render(item);
    shownFor.set(child, signature);
    if (old) old.replaceWith(child);
    else parent.append(child);
  });
  while (parent.children.length > items.length) parent.lastElementChild.remove();
}

// A column is [title, class, content of a row].
export function fillTable(table, columns, rows, whenEmpty) {
  const cells = (tag, content) => columns.map((column) => {
    const inside = content(column);
    const cell = element(tag, column[1], inside);
    if (inside) cell.dataset.title = column[0]; // for phones, where a stacked table has no head
    return cell;
  });
  const titles = rows.length ? [columns.map(([title]) => title)] : [];
  fill(table.createTHead(), titles, () => element("tr", "", ...cells("th", ([title]) => title)));
  const body = table.tBodies[0] ?? table.createTBody();
  if (!rows.length) {
    fill(body, [whenEmpty], (text) => element("tr", "", element("td", "quiet prose", text)));
    return;
  }
  fill(body, rows, (row) =>
    element("tr", row.stale ? "stale" : "", ...cells("td", ([, , content]) => content(row))),
  );
}

export function showBanner(node, headline, detail = "") {
  node.hidden = !headline;
  const parts = headline ? [["strong", headline], ["span", detail && ` ${detail}`]] : [];
  fill(node, parts, ([tag, text]) => element(tag, "", text));
}
