// A page opened from a folder may not read the others, so its search results have no excerpts.
if (location.protocol === "file:") DOCUMENTATION_OPTIONS.SHOW_SEARCH_SUMMARY = false;

// Take excerpts from a page's text, not from its buttons or the contents that it keeps for print.
if (typeof Search !== "undefined") {
  const htmlToText = Search.htmlToText;
  Search.htmlToText = (html, anchor) => {
    const page = new DOMParser().parseFromString(html, "text/html");
    for (const extra of page.querySelectorAll(".onlyprint, .actions")) extra.remove();
    return htmlToText(page.documentElement.outerHTML, anchor);
  };
}
