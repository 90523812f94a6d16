// The tariff's steps and cuts, drawn over a plotly chart so that they can follow the pointer.

/** The steps between these cuts, each at the GAM's mean over its exposure. */
function stepsBetween(cells, cuts) {
  const edges = [cells.ends[0], ...cuts, cells.ends[1]]
  return edges.slice(1).flatMap((high, at) => {
    let [moment, mass] = [0, 0]
    cells.value.forEach((value, cell) => {
      if ((at && value < edges[at]) || (at < cuts.length && value >= high)) return
      moment += cells.log[cell] * cells.exposure[cell]
      mass += cells.exposure[cell]
    })
    return mass ? [[edges[at], high, Math.exp(moment / mass)]] : []
  })
}

/** `shape` has `steps` of [low, high, relativity] for a curve, or `heights` for levels. */
function drawSteps(root, shape, isPreview) {
  const { xaxis, yaxis2 } = root.plot._fullLayout ?? {}
  if (!yaxis2) return
  const { colour, large } = root.data.tariff
  const within = (axis, pixel) => axis._offset + Math.min(Math.max(pixel, 0), axis._length)
  const x = value => within(xaxis, shape.heights ? xaxis.l2p(value) : xaxis.d2p(value))
  const y = relativity => within(yaxis2, yaxis2.d2p(relativity - 1))
  const pieces = shape.steps ?? shape.heights.map((height, at) => [at - 0.42, at + 0.42, height])
  const layer = root.querySelector(".steps")
  layer.replaceChildren()
  const path = pieces.map(
    ([low, high, height], at) => `${at && shape.steps ? "L" : "M"}${x(low)},${y(height)}H${x(high)}`,
  )
  const dashes = isPreview && shape.steps ? "6 3" : "none"
  svg(layer, "path", { d: path.join(""), stroke: colour, "stroke-dasharray": dashes })
  for (const [low, high, height] of large ? pieces : [])
    if (x(high) - x(low) > 34) {
      const place = { x: shape.steps ? (x(low) + x(high)) / 2 : x(low) + 14, y: y(height) - 7 }
      svg(layer, "text", { ...place, fill: colour }, percent(height))
    }
  if (root.data.cuts) drawCuts(root, shape.cuts ?? root.data.cuts.now, x, yaxis2)
}

/** The handles are kept from one drawing to the next, and so is the keyboard's focus. */
function drawCuts(root, cuts, x, yaxis) {
  const layer = root.querySelector(".cuts")
  root.cuts = cuts
  while (layer.children.length > cuts.length) layer.lastChild.remove()
  while (layer.children.length < cuts.length) addHandle(root, layer)
  let named = -Infinity
  cuts.forEach((cut, at) => {
    const handle = layer.children[at]
    const words = cut.toLocaleString("en", { maximumSignificantDigits: 6 })
    handle.setAttribute("transform", `translate(${x(cut)},${yaxis._offset})`)
    handle.setAttribute("aria-label", `Cut ${at + 1} of ${root.data.title}`)
    handle.setAttribute("aria-valuenow", cut)
    handle.setAttribute("aria-valuemin", root.data.cuts.allowed[0])
    handle.setAttribute("aria-valuemax", root.data.cuts.allowed.at(-1))
    handle.querySelector("line").setAttribute("y2", yaxis._length)
    handle.querySelector("rect").setAttribute("height", yaxis._length + 8)
    const text = handle.querySelector("text")
    const hasRoom = x(cut) - named > 7 * words.length + 2
    text.textContent = words
    text.classList.toggle("crowded", !hasRoom)
    if (hasRoom) named = x(cut)
  })
}

function previewCuts(root, cuts) {
  startPreview()
  root.show({ cuts, count: cuts.length + 1 }, true)
}

function nearest(values, wanted) {
  return values.reduce((a, b) => (Math.abs(b - wanted) < Math.abs(a - wanted) ? b : a), values[0])
}

function valueUnder(root, event) {
  const { xaxis } = root.plot._fullLayout
  return xaxis.p2d(event.clientX - root.plot.getBoundingClientRect().left - xaxis._offset)
}

function addHandle(root, layer) {
  const at = layer.children.length
  const handle = svg(layer, "g", { role: "slider", tabindex: 0 })
  svg(handle, "rect", { x: -6, y: -8, width: 12 })
  svg(handle, "line", {})
  svg(handle, "circle", { r: 5, stroke: root.data.tariff.colour })
  svg(handle, "text", { y: -10 })
  const room = () =>
    root.data.cuts.allowed.filter(v => !(v <= root.cuts[at - 1]) && !(v >= root.cuts[at + 1]))
  const moveTo = cut => cut !== undefined && previewCuts(root, root.cuts.with(at, cut))
  const finish = () => {
    clearTimeout(root.timer)
    if (!live.held) return
    if (String(root.cuts) === String(root.data.cuts.now) && live.sent === null) dropPreview()
    else send(root.component, root.cuts)
  }
  const remove = () => {
    previewCuts(root, root.cuts.toSpliced(at, 1))
    finish()
  }
  handle.onpointerdown = event => handle.setPointerCapture(event.pointerId)
  handle.onpointermove = event => {
    if (handle.hasPointerCapture(event.pointerId)) moveTo(nearest(room(), valueUnder(root, event)))
  }
  handle.onpointerup = handle.onpointercancel = finish
  handle.ondblclick = remove
  handle.onkeydown = event => {
    if (event.key === "Delete" || event.key === "Backspace") remove()
    else if (event.key === "ArrowLeft") moveTo(room().findLast(v => v < root.cuts[at]))
    else if (event.key === "ArrowRight") moveTo(room().find(v => v > root.cuts[at]))
    else return
    event.preventDefault()
    clearTimeout(root.timer)
    root.timer = setTimeout(finish, 500)
  }
}

/** Plotly covers the page from a press to its release, so its charts get no "dblclick". */
function isSecondPress(root, event) {
  const [time, x] = root.pressed ?? [-Infinity, 0]
  const isOnPlot = root.plot.contains(event.target)
  const isSecond = isOnPlot && event.timeStamp - time < 500 && Math.abs(event.clientX - x) < 5
  root.pressed = isOnPlot && !isSecond ? [event.timeStamp, event.clientX] : null
  return isSecond
}

function addCut(root, event) {
  const cut = nearest(root.data.cuts.allowed, valueUnder(root, event))
  if (cut === undefined || root.cuts.includes(cut)) return
  previewCuts(root, [...root.cuts, cut].sort((a, b) => a - b))
  send(root.component, root.cuts)
}
