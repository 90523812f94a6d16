// What the live controls of a page share. A change is a preview from the first move until the
// server answers with the stamp that the change was sent under.

const live = { held: false, sent: null }

function startPreview() {
  live.held = true
  document.body.classList.add("previewing")
}

function send(component, value) {
  live.held = false
  live.sent = `${Date.now()}.${Math.random()}`
  document.body.classList.add("previewing")
  component.setStateValue("sent", { value, stamp: live.sent })
}

/** Whether the server's data is the answer to all that has been done on this page. */
function isSettled(data) {
  if (data.stamp === live.sent) live.sent = null
  const settled = !live.held && live.sent === null
  if (settled) document.body.classList.remove("previewing")
  return settled
}

/** Ends a gesture that changed nothing. */
function dropPreview() {
  live.held = false
  if (live.sent !== null) return
  document.body.classList.remove("previewing")
  for (const part of document.querySelectorAll(".live-chart, .live-slider")) part.settle?.()
}

function percent(relativity) {
  const change = Math.round(100 * (relativity - 1))
  return `${change > 0 ? "+" : change < 0 ? "−" : ""}${Math.abs(change)}%`
}

function svg(parent, tag, attributes, text) {
  const made = document.createElementNS("http://www.w3.org/2000/svg", tag)
  for (const [name, value] of Object.entries(attributes)) made.setAttribute(name, value)
  if (text !== undefined) made.textContent = text
  return parent.appendChild(made)
}
