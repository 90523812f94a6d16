// On a map: other zones painted over the drawn ones, and the search for a place.

/** Each ring of the map's filled traces as a path, in the order of `data.rings`. */
function ringsOf(plot) {
  const { xaxis, yaxis } = plot._fullLayout
  const rings = []
  for (const { x, y } of plot._fullData.filter(trace => trace.fill === "toself")) {
    let ring = null
    x.forEach((east, at) => {
      if (Number.isNaN(east)) ring = null
      else {
        if (!ring) rings.push((ring = new Path2D()))
        ring.lineTo(xaxis._offset + xaxis.l2p(east), yaxis._offset + yaxis.l2p(y[at]))
      }
    })
  }
  return rings
}

/** `shape` has each territory's zone as a letter from "a", and each zone's colour. */
function paintZones(root, shape) {
  const canvas = root.querySelector("canvas")
  canvas.hidden = !shape
  if (!shape || !root.plot._fullLayout) return
  root.rings ??= ringsOf(root.plot)
  const [width, height, scale] = [root.plot.clientWidth, root.plot.clientHeight, devicePixelRatio]
  Object.assign(canvas, { width: width * scale, height: height * scale })
  Object.assign(canvas.style, { width: `${width}px`, height: `${height}px` })
  const pen = canvas.getContext("2d")
  pen.scale(scale, scale)
  pen.fillStyle = getComputedStyle(root).getPropertyValue("--st-background-color")
  pen.fillRect(0, 0, width, height)
  const zones = shape.colours.map(() => new Path2D())
  root.data.rings.forEach((territory, at) =>
    zones[shape.zones.charCodeAt(territory) - 97].addPath(root.rings[at]),
  )
  zones.forEach((zone, at) => {
    pen.fillStyle = shape.colours[at]
    pen.fill(zone)
  })
}

/** The last trace of a map has a point for each territory, with "name: detail" as its text. */
function placesOf(plot) {
  const { x, y, hovertext } = plot._fullData.at(-1)
  const plain = text => text.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&")
  return hovertext.map((text, at) => ({ x: x[at], y: y[at], text: plain(text) }))
}

function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim()
}

/** Rings the places whose code or name holds the words, and says what the map shows there. */
function markPlaces(root) {
  const layer = root.querySelector(".places")
  const answer = root.querySelector(".found")
  layer.replaceChildren()
  answer.textContent = ""
  if (!root.wanted || !root.plot._fullLayout) return
  const nameOf = place => folded(place.text.slice(0, place.text.lastIndexOf(":")))
  const found = placesOf(root.plot).filter(place => nameOf(place).includes(root.wanted))
  const isWhole = place => ` ${nameOf(place).replaceAll(",", "")} `.includes(` ${root.wanted} `)
  const best = found.some(isWhole) ? found.filter(isWhole) : found
  const { xaxis, yaxis } = root.plot._fullLayout
  for (const { x, y } of best.slice(0, 200)) {
    const centre = { cx: xaxis._offset + xaxis.l2p(x), cy: yaxis._offset + yaxis.l2p(y) }
    svg(layer, "circle", { ...centre, r: best.length > 5 ? 3 : 8 })
  }
  const more = best.length > 1 ? ` (and ${best.length - 1} more)` : ""
  answer.textContent = best.length ? best[0].text + more : "No such place"
}

/** One search marks every map of the page. */
function search(words) {
  for (const chart of document.querySelectorAll(".live-chart.map")) {
    chart.querySelector("input").value = words
    chart.wanted = folded(words)
    markPlaces(chart)
  }
}
