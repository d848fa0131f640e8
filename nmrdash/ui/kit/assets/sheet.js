// A table of text boxes. One that grows always ends in an empty row, and its rows can be removed.

export function render({model, el}) {
  el.innerHTML = `<h3></h3><div class="rows"><table><thead><tr></tr></thead><tbody></tbody></table></div><p class="caption"></p>`
  el.querySelector("h3").textContent = model.label
  el.querySelector("p").textContent = model.hint
  const body = el.querySelector("tbody")
  for (const title of model.columns) {
    const cell = Object.assign(document.createElement("th"), {textContent: title, scope: "col"})
    el.querySelector("thead tr").append(cell)
  }

  function send() {
    const text = (cell) => cell.querySelector("input")?.value.trim() ?? cell.textContent
    const rows = [...body.rows].map((row) => [...row.cells].slice(0, model.columns.length).map(text))
    model.value = rows.filter((row) => row.some(Boolean))
    show()
  }

  function addRow() {
    const row = body.insertRow()
    model.columns.forEach((_, column) => {
      const cell = row.insertCell()
      if (column >= model.locked) cell.innerHTML = `<input type="text" spellcheck="false">`
    })
    if (model.grows) row.insertCell().innerHTML = `<button>×</button>`
  }

  function show() {
    const rows = model.grows ? [...model.value, model.columns.map(() => "")] : model.value
    while (body.rows.length > rows.length) body.deleteRow(-1)
    while (body.rows.length < rows.length) addRow()
    rows.forEach((texts, index) => {
      const row = body.rows[index], name = texts.some(Boolean) ? texts[0] : "new row"
      texts.forEach((text, column) => {
        const cell = row.cells[column], input = cell.querySelector("input")
        if (!input) return void (cell.textContent = text)
        // What is being typed stays until it is entered.
        if (!input.dataset.typing) input.value = text
        input.ariaLabel = `${model.label}: ${model.columns[column]} of ${name}`
      })
      const remove = row.querySelector("button")
      if (remove) Object.assign(remove, {ariaLabel: `Remove ${name}`, hidden: index == rows.length - 1})
    })
  }

  body.oninput = ({target}) => (target.dataset.typing = "yes")
  body.addEventListener("focusout", ({target}) => delete target.dataset.typing)
  body.onchange = ({target}) => {
    delete target.dataset.typing
    send()
  }
  body.onclick = ({target}) => {
    if (!target.matches("button")) return
    target.closest("tr").remove()
    send()
  }
  model.on("value", show)
  show()
}
