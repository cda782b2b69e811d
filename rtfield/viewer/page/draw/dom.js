// Making the page's elements. Text from the run is never parsed as HTML.

export const $ = (id) => document.getElementById(id);

// Have every panel drawn again, before the screen is next painted.
export const redraw = () => dispatchEvent(new Event("redraw"));

export function element(tag, text = "", className = "") {
  return Object.assign(document.createElement(tag), { textContent: text, className });
}

// Text that has not changed is left alone, so that it can be selected and copied.
export function write(target, text, className = target.className) {
  if (target.textContent !== text) target.textContent = text;
  target.className = className;
}

// In a graph with several arrays, the start of a caption: which block a panel shows.
export const only = (block) => (block ? `${block} only; ` : "");

// Add a hidden section as wide as the page, above the graph. Returns it, and its heading's caption.
export function addSection(id, title) {
  const section = Object.assign(element("section", "", "wide"), { id, hidden: true });
  const heading = element("h2", `${title} `), caption = heading.appendChild(element("small"));
  section.append(heading);
  $("flow").before(section);
  return { section, caption };
}

// Add a canvas that fills a box of its own, and return the canvas.
export function addPlot(parent, id) {
  const plot = parent.appendChild(element("div", "", "plot"));
  return plot.appendChild(Object.assign(element("canvas"), { id, role: "img" }));
}
