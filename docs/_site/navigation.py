"""The sidebar is the list of links in index.md, under its headings."""

import re


def toctree(pages, caption=""):
    options = ":hidden:\n" + (f":caption: {caption}\n" if caption else "")
    return "\n```{toctree}\n" + options + "\n" + "\n".join(pages) + "\n```\n"


def add_sidebar(app, name, source):
    if name != app.config.root_doc:
        return
    for heading, text in re.findall(r"^## (.*?)\n(.*?)(?=^## |\Z)", source[0], re.M | re.S):
        links = re.findall(r"^- \[(.*?)\]\((.*?)\.md\)", text, re.M)
        source[0] += toctree([f"{title} <{page}>" for title, page in links], heading)


def setup(app):
    app.connect("source-read", add_sidebar)
    return {"parallel_read_safe": True}
