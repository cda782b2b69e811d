// A table that scrolls, and says what is out of sight.

import { element, write } from "./dom.js";

// Add one to `parent`. Returns a function that takes a title, headings, and rows of the form
// { cells, colour, dim }. Without headings it is hidden.
export function addTable(parent, id) {
  const list = parent.appendChild(element("div", "", "list")), caption = element("p", "", "caption");
  const scroller = element("div", "", "rows"), cues = element("div", "", "cues");
  const [cue, sideCue] = ["more", "beside"].map((name) => cues.appendChild(element("button", "", name)));
  const table = scroller.appendChild(Object.assign(element("table"), { id }));
  const [head, body] = [table.createTHead(), table.createTBody()];
  let shown = "";
  list.append(caption, scroller, cues);

  function count() {
    const bottom = scroller.getBoundingClientRect().bottom, top = head.rows[0]?.cells[0].getBoundingClientRect().bottom;
    const boxes = [...body.rows].map((row) => row.getBoundingClientRect());
    const below = boxes.filter((box) => box.bottom > bottom + 4).length, above = boxes.filter((box) => box.top < top - 4).length;
    const beside = scroller.scrollWidth - scroller.clientWidth - scroller.scrollLeft > 2;
    write(cue, below ? `▾ ${below} more below` : above ? `▴ ${above} more above` : "");
    write(sideCue, beside ? "more columns ▸" : scroller.scrollLeft > 2 ? "◂ back" : "");
    sideCue.onclick = () => scroller.scrollBy(beside ? 0.8 * scroller.clientWidth : -scroller.scrollLeft, 0);
    cue.onclick = () => scroller.scrollBy(0, below ? 0.8 * scroller.clientHeight : -scroller.scrollTop);
  }
  scroller.onscroll = count;

  function rowOf(tag, { cells, colour = "", dim }) {
    const row = element("tr", "", dim ? "silent" : "");
    row.append(...cells.map((text) => element(tag, text)));
    row.firstChild.style.color = colour;
    return row;
  }

  return (title, headings, rows) => {
    list.hidden = !headings;
    write(caption, title);
    const content = JSON.stringify([headings, rows]);
    if (headings && content !== shown) {
      head.replaceChildren(rowOf("th", { cells: headings }));
      body.replaceChildren(...rows.map((row) => rowOf("td", row)));
    }
    shown = content;
    count();
  };
}
