const prefersDark = matchMedia("(prefers-color-scheme: dark)").matches
document.documentElement.dataset.theme = [
  new URLSearchParams(location.search).get("theme"),
  localStorage.getItem("nmrdash-theme"),
  prefersDark ? "dark" : "light",
].find((theme) => theme == "dark" || theme == "light")

// A page that the Back button brings out of the browser's cache has lost its session.
addEventListener("pageshow", ({persisted}) => persisted && window.Bokeh && location.reload())

// It lasts until the browser closes, and goes only to the pages beside this one.
const claimWorkspace = ({name, key}) => (document.cookie = `${name}=${key}; SameSite=Lax${location.protocol == "https:" ? "; Secure" : ""}`)

function switchTheme() {
  const {dataset} = document.documentElement
  dataset.theme = dataset.theme == "dark" ? "light" : "dark"
  localStorage.setItem("nmrdash-theme", dataset.theme)
}

// Bokeh tells only the console if its connection is refused.
function watchConnection() {
  const explain = () => (document.getElementById(Bokeh.documents.length ? "lost" : "refused").hidden = false)
  window.WebSocket = class extends WebSocket {
    constructor(...options) {
      super(...options)
      // The pause keeps the notice from flashing up as a visitor leaves.
      this.addEventListener("close", () => setTimeout(explain, 500))
    }
  }
  const wait = () => (Bokeh.documents.length ? document.querySelector(".loading").remove() : setTimeout(wait, 50))
  wait()
}
