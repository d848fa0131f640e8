// Sends files in pieces, each after the last has been acknowledged, so that memory stays small.
const PIECE_BYTES = 4 << 20
const PIECE_FILES = 200

async function* walk(entry) {
  if (entry.isFile) {
    yield [entry.fullPath.slice(1), await new Promise((done, fail) => entry.file(done, fail))]
    return
  }
  const reader = entry.createReader()
  for (;;) {
    const entries = await new Promise((done, fail) => reader.readEntries(done, fail))
    if (!entries.length) return
    for (const child of entries) yield* walk(child)
  }
}

function base64(blob) {
  return new Promise((done, fail) => {
    const reader = new FileReader()
    reader.onload = () => done(blob.size ? reader.result.slice(reader.result.indexOf(",") + 1) : "")
    reader.onerror = fail
    reader.readAsDataURL(blob)
  })
}

export function render({model, el}) {
  el.innerHTML = `<div class="drop">
    <p></p>
    <button>Choose files</button> <button>Choose folder</button>
    <input type="file" multiple hidden aria-label="${model.kind} files">
    <input type="file" webkitdirectory hidden aria-label="${model.kind} folder">
    <progress hidden aria-label="Upload"></progress><p role="status"></p>
  </div>`
  const zone = el.firstChild, bar = zone.querySelector("progress"), status = zone.lastElementChild
  zone.firstElementChild.textContent = model.prompt
  let latest, acknowledge, sending = false

  const show = () => {
    bar.hidden = !sending
    status.textContent = sending ? "Uploading…" : model.status
    zone.ariaBusy = String(sending || Boolean(model.status))
  }
  const send = (message) => new Promise((done) => {
    acknowledge = done
    model.send_msg({upload: latest, ...message})
  })
  model.on("receipt", () => model.receipt.upload == latest && acknowledge?.(model.receipt.accepted))

  async function transfer(files) {
    const total = files.reduce((sum, [, file]) => sum + file.size, 0)
    let pieces = [], held = 0, sent = 0
    const mine = latest
    // A newer drop ends this one.
    const accepted = async (message) => mine == latest && await send(message)
    if (!await accepted({begin: [total, files.length]})) return
    for (const [name, file] of files) {
      for (let offset = 0; offset < file.size || offset == 0; offset += PIECE_BYTES) {
        const piece = file.slice(offset, offset + PIECE_BYTES)
        if (held + piece.size > PIECE_BYTES || pieces.length == PIECE_FILES) {
          if (!await accepted({pieces})) return
          bar.value = (sent += held) / (total || 1)
          pieces = [], held = 0
        }
        pieces.push([name, offset, await base64(piece)])
        held += piece.size
      }
    }
    await accepted({pieces, end: true})
  }

  async function upload(gather) {
    const mine = latest = Math.random().toString(36).slice(2)
    sending = true, bar.value = 0
    show()
    try {
      const files = await gather()
      if (files.length && mine == latest) await transfer(files)
    } catch {
      if (mine == latest) await send({unreadable: true})
    }
    if (mine == latest) sending = false
    show()
  }

  zone.querySelectorAll("input").forEach((input, index) => {
    zone.querySelectorAll("button")[index].onclick = () => input.click()
    input.onchange = () => {
      const files = [...input.files].map((file) => [file.webkitRelativePath || file.name, file])
      input.value = ""
      upload(() => files)
    }
  })
  zone.ondragover = (event) => {
    event.preventDefault()
    // JupyterLab would otherwise take the drop for itself.
    event.stopPropagation()
    zone.classList.add("over")
  }
  zone.ondragleave = () => zone.classList.remove("over")
  zone.ondrop = (event) => {
    event.preventDefault()
    event.stopPropagation()
    zone.classList.remove("over")
    const items = [...event.dataTransfer.items].filter(({kind}) => kind == "file")
    const dropped = items.map((item) => [item.webkitGetAsEntry(), item.getAsFile()])
    upload(async () => {
      const files = []
      for (const [entry, file] of dropped) {
        if (entry) for await (const found of walk(entry)) files.push(found)
        else files.push([file.name, file])
      }
      return files
    })
  }
  model.on("status", show)
  show()
}
