// Replaces MkDocs's search, which needs a web server. It lists the sections that have every word.
(() => {
  const box = document.getElementById("mkdocs-search-query");
  const results = document.getElementById("mkdocs-search-results");
  if (!box) return;

  const element = (tag, properties) => Object.assign(document.createElement(tag), properties);
  const count = (text, word) => text.toLowerCase().split(word).length - 1;

  function score({ title, text, location }, words) {
    // A page's own entry repeats the text of its sections.
    if (!location.includes("#") || !words.every((word) => count(`${title} ${text}`, word))) return 0;
    const terms = [...words, words.join(" ")];
    return terms.reduce((sum, term) => sum + 5 * count(title, term) + Math.log1p(count(text, term)), 0);
  }

  function entry({ title, text, location }, words) {
    const page = SECTIONS.find((each) => each.location === location.split("#")[0])?.title ?? title;
    const place = Math.max(...[words.join(" "), words[0]].map((term) => text.toLowerCase().indexOf(term)));
    const start = place < 60 ? 0 : text.lastIndexOf(" ", place - 40) + 1;
    const excerpt = (start ? "… " : "") + text.slice(start, start + 240) + (text[start + 240] ? " …" : "");
    const heading = element("h3");
    heading.append(element("a", { href: location, textContent: page === title ? title : `${page} › ${title}` }));
    const article = element("article");
    article.append(heading, element("p", { textContent: excerpt }));
    return article;
  }

  function search() {
    const words = box.value.toLowerCase().match(/[^\s?]+/g) ?? [];
    const found = (words.length ? SECTIONS : [])
      .map((section) => [score(section, words), section])
      .filter(([points]) => points)
      .sort(([a], [b]) => b - a);
    results.replaceChildren(...found.slice(0, 30).map(([, section]) => entry(section, words)));
    if (words.length && !found.length) results.textContent = "No section has all of these words.";
  }

  function start() {
    // The index has the text as HTML.
    const decoder = element("textarea");
    const plain = (html) => Object.assign(decoder, { innerHTML: html }).value;
    for (const each of SECTIONS) Object.assign(each, { title: plain(each.title), text: plain(each.text) });
    box.addEventListener("input", search);
    search();
  }

  box.value = new URLSearchParams(window.location.search).get("q") ?? "";
  document.head.append(element("script", { src: "search/sections.js", onload: start }));
})();
