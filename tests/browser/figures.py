"""Bokeh's figures and Tabulator's cells, as a user finds them on a page."""

from xml.etree import ElementTree

_VIEW = "[...Bokeh.index.all_views()].find((view) => view.el == el)"


def figure(page, title):
    return page.get_by_role("figure", name=title, exact=True).locator("visible=true")


def card(page, title):
    return page.locator(".plot", has=figure(page, title))


def limits(page, title, axis="x"):
    """The start and the end of an axis."""
    ends = f"(el) => [{_VIEW}.model.{axis}_range].flatMap((range) => [range.start, range.end])"
    return figure(page, title).evaluate(ends)


def pixel(page, title, x, y=None):
    """Where a point of the data is in the window; with no `y`, at half height."""
    figure(page, title).scroll_into_view_if_needed()
    place = f"""(el, [x, y]) => {{
      const {{frame}} = {_VIEW}, box = el.getBoundingClientRect()
      const down = y == null ? frame.bbox.vcenter : frame.y_scale.compute(y)
      return [box.left + frame.x_scale.compute(x), box.top + down]
    }}"""
    return figure(page, title).evaluate(place, [x, y])


def columns(page, title, series):
    data = f"""(el, name) => Object.fromEntries(Object.entries(
      {_VIEW}.model.renderers.find((each) => each.name == name).data_source.data
    ).map(([key, values]) => [key, [...values]]))"""
    return figure(page, title).evaluate(data, series)


def hover(page, title, x, y):
    """The text of the tooltips at a point."""
    across, down = pixel(page, title, x, y)
    for nudge in (3, 1, 0):
        page.mouse.move(across + nudge, down)
        page.wait_for_timeout(200)
    tips = page.locator(".bk-tooltip-content").locator("visible=true")
    tips.first.wait_for()
    return " ".join(" ".join(tips.all_inner_texts()).split())


def click(page, title, x, y=None):
    page.mouse.click(*pixel(page, title, x, y))


def drag(page, title, start, end):
    (left, down), (right, _) = (pixel(page, title, x) for x in (start, end))
    page.mouse.move(left, down)
    page.mouse.down()
    page.mouse.move(right, down, steps=4)
    page.mouse.up()


def save(page, button):
    with page.expect_download() as download:
        button.click()
    return download.value


def svg_texts(page, title):
    path = save(page, card(page, title).get_by_role("button", name="SVG")).path()
    return [node.text for node in ElementTree.parse(path).iter() if node.tag.endswith("}text")]


def type_in_cell(page, row, column, text):
    """In a sheet's row that has a cell of exactly the text `row`. Columns count from 0."""
    named = page.get_by_role("gridcell", name=row, exact=True)
    rows = page.locator(".tabulator-row:has(.tabulator-editable)", has=named)
    rows.first.get_by_role("gridcell").nth(column).click()
    page.locator(".tabulator-editing input").fill(text)
    page.keyboard.press("Enter")


def in_view(*locators):
    """Whether each is whole in the window, and in whatever scrolls around it."""
    whole = """(el) => new Promise((done) => new IntersectionObserver(
      ([seen]) => done(seen.intersectionRatio > 0.97)).observe(el))"""
    return all(each.evaluate(whole) for each in locators)
