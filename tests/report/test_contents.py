import re

from markupsafe import Markup

from fmlib.workbook.pages import _with_contents


def test_a_long_page_links_to_each_section_and_a_short_one_does_not():
    body = Markup("".join(f"<h2>Part <em>{n}</em> &lt;</h2><p>Text</p>" for n in range(6)))
    page = _with_contents(body)
    links = re.findall(r'<a href="#([\w-]+)">(.*?)</a>', page)
    assert [title for _, title in links] == [f"Part {n} &lt;" for n in range(6)]
    assert all(f'<h2 id="{anchor}">Part <em>{n}</em>' in page for n, (anchor, _) in enumerate(links))
    assert _with_contents(short := Markup("<h2>One</h2><h2>Two</h2>")) == short
