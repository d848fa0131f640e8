const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches
document.documentElement.dataset.theme = [
  new URLSearchParams(location.search).get("theme"),
  localStorage.getItem("nmrdash-theme"),
  prefersDark ? "dark" : "light",
].find((theme) => theme == "dark" || theme == "light")

// A page that the Back button brings out of the browser's cache has lost its session.
addEventListener("pageshow", ({persisted}) => persisted && window.Bokeh && location.reload())

function switchTheme() {
  const {dataset} = document.documentElement
  dataset.theme = dataset.theme == "dark" ? "light" : "dark"
  localStorage.setItem("nmrdash-theme", dataset.theme)
}

function watchConnection() {
  const [page] = Bokeh.documents
  if (!page) return setTimeout(watchConnection, 50)
  document.querySelector(".loading").remove()
  page.on_event("connection_lost", () => (document.getElementById("lost").hidden = false))
}
