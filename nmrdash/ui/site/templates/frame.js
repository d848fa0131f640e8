const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches
document.documentElement.dataset.theme =
  new URLSearchParams(location.search).get("theme") ??
  localStorage.getItem("nmrdash-theme") ??
  (prefersDark ? "dark" : "light")

function switchTheme() {
  const {dataset} = document.documentElement
  dataset.theme = dataset.theme == "dark" ? "light" : "dark"
  localStorage.setItem("nmrdash-theme", dataset.theme)
}

function watchConnection() {
  const [page] = Bokeh.documents
  if (!page) return setTimeout(watchConnection, 50)
  document.querySelector(".loading").remove()
  const notice = document.getElementById("lost")
  page.on_event("connection_lost", () => (notice.hidden = false))
  page.on_event("client_reconnected", () => (notice.hidden = true))
}
