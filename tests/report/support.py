"""Make run folders from the stored sample, and read a page as a browser would."""

import csv
import json
import shutil
from html.parser import HTMLParser
from pathlib import Path

from mpizo.report import write_report

SAMPLE = Path(__file__).parents[1] / "formats/run-1"


class Page(HTMLParser):
    """`rows` holds each table row's cells, and `marked` the first cells of the highlighted ones."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.attributes, self.rows, self.marked, self.text = [], [], [], [], ""
        self._cell = self._style = self._marking = False
        self.source = Path(path).read_text(encoding="utf-8")
        self.feed(self.source)
        self.charts = [value for name, value in self.attributes if name == "aria-label"]

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.attributes += attrs
        self._style = tag == "style"
        if tag == "tr":
            self.rows.append([])
            self._marking = ("class", "marked") in attrs
        if tag in ("td", "th"):
            self.rows[-1].append("")
            self._cell = True

    def handle_endtag(self, tag):
        self._cell &= tag not in ("td", "th")
        self._style = False
        if tag == "tr" and self._marking:
            self.marked.append(self.rows[-1][0])

    def handle_data(self, data):
        self.text += "" if self._style else data
        if self._cell:
            self.rows[-1][-1] += data

    def row(self, name):
        return next(cells[1:] for cells in self.rows if cells[:1] == [name])


def sample(folder, history=None, agents=None, **result):
    """Copy the sample run of three agents, with other fields, history rows or agents' rows."""
    shutil.copytree(SAMPLE, folder)
    record = json.loads((folder / "result.json").read_text()) | result
    (folder / "result.json").write_text(json.dumps(record))
    for name, rows in (("history.csv", history), ("agents.csv", agents)):
        if rows is not None:
            header = (folder / name).read_text().splitlines()[0].split(",")
            with (folder / name).open("w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows([header, *rows])
    return folder


def report(*folders):
    target = Path(folders[0]) / "page.html"
    write_report(folders, target)
    return Page(target)
