// What a map knows of its territories, and the search for a place.

/** Each ring of the map's filled traces as a path in pixels, in the order of the traces. */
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

/** The last trace of a map has a point for each territory, with "name: detail" as its text. */
function placesOf(plot) {
  const { xaxis, yaxis } = plot._fullLayout
  const { x, y, hovertext } = plot._fullData.at(-1)
  return hovertext.map((escaped, at) => {
    const text = escaped.replaceAll("&lt;", "<").replaceAll("&gt;", ">").replaceAll("&amp;", "&")
    const name = text.slice(0, text.lastIndexOf(":"))
    return { at, text, name, cx: xaxis._offset + xaxis.l2p(x[at]), cy: yaxis._offset + yaxis.l2p(y[at]) }
  })
}

function folded(text) {
  return text.normalize("NFD").replace(/\p{M}/gu, "").toLowerCase().trim()
}

/** Rings the places whose code or name holds the words, and says what the map shows there. */
function markPlaces(root) {
  const layer = root.querySelector(".places")
  const answer = root.querySelector(".found")
  const wanted = folded(root.querySelector("input").value)
  layer.replaceChildren()
  answer.textContent = ""
  if (!wanted || !root.places) return
  const found = root.places().filter(place => folded(place.name).includes(wanted))
  const isWhole = place => ` ${folded(place.name).replaceAll(",", "")} `.includes(` ${wanted} `)
  const best = found.some(isWhole) ? found.filter(isWhole) : found
  for (const { cx, cy } of best.slice(0, 200)) svg(layer, "circle", { cx, cy, r: best.length > 5 ? 3 : 8 })
  const more = best.length > 1 ? ` (and ${best.length - 1} more)` : ""
  answer.textContent = best.length ? best[0].text + more : "No such place"
}

/** One search marks every map of the page. */
function search(words) {
  for (const chart of document.querySelectorAll(".live-chart.map")) {
    chart.querySelector("input").value = words
    markPlaces(chart)
  }
}
