// What the bulletin and its separate pictures share. Every text comes from `data`, as a string.

#let data = json(bytes(sys.inputs.content))

#let ink = rgb("#1b2733")
#let muted = rgb("#586673")
#let rule = rgb("#d5dce2")
#let accent = rgb("#14639e")
#let warning = rgb("#a8430a")
#let sans(size, ..style, body) = text(font: "DejaVu Sans", size: size, hyphenate: false, ..style, body)
#let small(body) = sans(7pt, fill: muted, body)

#let styled(body) = {
  set text(font: ("Libertinus Serif", "DejaVu Sans"), size: 11pt, fill: ink, lang: data.language)
  set par(leading: 0.55em, spacing: 0.85em)
  body
}

#let hatched = tiling(size: (3pt, 3pt), {
  place(rect(width: 3pt, height: 3pt, fill: white))
  line(start: (0%, 100%), end: (100%, 0%), stroke: 0.5pt + muted)
})
#let stippled = tiling(size: (3.4pt, 3.4pt), place(dx: 1pt, dy: 1pt, circle(radius: 0.7pt, fill: ink)))
#let swatch(fill, width: 10pt) = box(width: width, height: 7pt, baseline: 0.8pt, fill: fill, stroke: 0.3pt + muted)

#let key(entry) = {
  let fill = if entry.fill.starts-with("#") { rgb(entry.fill) } else { hatched }
  let stroked(dash) = box(line(length: 13pt, stroke: (paint: fill, thickness: 1.4pt, dash: dash)))
  let mark = if entry.mark == "area" { swatch(fill) }
    else if entry.mark == "stippled" { swatch(stippled) }
    else if entry.mark == "dot" { circle(radius: 2pt, fill: fill) }
    else { stroked(if entry.mark == "dashes" { "dashed" } else { "solid" }) }
  grid(columns: 2, column-gutter: 3.5pt, align: horizon + left, block(mark), sans(7pt, entry.label))
}

#let chart(figure) = block(breakable: false, {
  set par(spacing: 0.6em)
  heading(level: 2, figure.title)
  par(small(figure.caption))
  image(figure.name + ".svg", width: 100%, alt: figure.title)
  align(center, grid(columns: figure.legend.len(), column-gutter: 11pt, align: horizon, ..figure.legend.map(key)))
})

#let map-title(figure) = stack(spacing: 5pt, sans(8.5pt, weight: "bold", figure.title), small(par(figure.caption)))
#let map-legend(figure) = stack(
  spacing: 3.5pt,
  ..figure.legend.map(key),
  6pt,
  ..figure.named.enumerate(start: 1).map(((n, name)) => grid(
    columns: (13.5pt, 1fr),
    sans(7pt, weight: "bold", str(n)),
    sans(7pt, name),
  )),
)
#let map-image(figure, most-height) = layout(space => align(center, image(
  figure.name + ".svg",
  height: calc.min(most-height, space.width * data.map_aspect),
  alt: figure.title + ". " + figure.caption,
)))
// A map with its words beside it.
#let map-row(figure, most-height) = grid(
  columns: (1fr, 52mm),
  column-gutter: 6mm,
  map-image(figure, most-height),
  stack(spacing: 8pt, map-title(figure), map-legend(figure)),
)

#let doubts(size) = if data.summary.doubts.len() > 0 {
  block(width: 100%, inset: 7pt, fill: rgb("#fdeee2"), stroke: (left: 2.5pt + warning), {
    sans(0.8 * size, weight: "bold", fill: warning, data.words.caution + ". ")
    text(size: size, data.summary.doubts.join(" "))
  })
}
