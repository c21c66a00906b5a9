// The bulletin's pages: the situation; then where and who; then cautions, method and source.

#import "parts.typ": *
#show: styled

#let head = data.heading
#set document(title: head.title + ". " + head.period, author: if head.publisher == "" { () } else { head.publisher })
#set page(
  paper: "a4",
  margin: (x: 18mm, top: 17mm, bottom: 20mm),
  header: if head.simulated != none { align(center, sans(7.5pt, weight: "bold", fill: rgb("#4a3585"), head.simulated)) },
  footer: context grid(
    columns: (1fr, auto),
    column-gutter: 8mm,
    small(head.title + " · " + head.as_of),
    small(counter(page).display("1 / 1", both: true)),
  ),
)
#show heading.where(level: 2): it => block(above: 17pt, below: 7pt, sticky: true, sans(10.5pt, fill: accent, it.body))

#let letters(notes, size) = sans(size, weight: "bold", fill: warning, notes.map(n => numbering("a", n)).join(","))
#let detail(entry) = sans(6.8pt, fill: muted, entry.at("detail", default: ""))
// With a `width` for the details, the figures before them stand one above the other.
#let cell(entry, width) = {
  if "bar" in entry { return box(width: 42mm * entry.bar, height: 6pt, fill: accent.lighten(35%)) }
  if "fill" in entry { swatch(rgb(entry.fill), width: 7pt) + h(3pt) }
  sans(7.8pt, entry.text)
  let notes = entry.at("notes", default: ())
  if notes.len() > 0 { h(1pt) + super(typographic: false, size: 1em, baseline: -3pt, letters(notes, 6pt)) }
  if width != none { if width > 0pt { h(3pt) + box(width: width, align(left, detail(entry))) } } else { [ ] + detail(entry) }
}

#let listing(found, name) = if found != none { context {
  let count = found.columns.len()
  let rows = found.parts.map(part => part.rows).sum()
  let widths = found.columns.enumerate().map(((x, column)) => if column.align == "right" {
    calc.max(..rows.map(row => measure(detail(row.at(x))).width))
  })
  // A short table stays on one page, and one with few columns is narrow.
  block(above: 17pt, width: if count < 4 { 70% } else { 100% }, breakable: rows.len() > 8, {
    heading(level: 2, found.title)
    if found.caption != "" { block(sticky: true, below: 5pt, text(size: 10pt, found.caption)) }
    table(
      columns: (1fr,) + (auto,) * (count - 1),
      align: found.columns.map(column => horizon + if column.align == "left" { left } else { right }),
      inset: (x, _) => (y: 3.6pt, left: if x == 0 { 0pt } else { 9pt }, right: 0pt),
      stroke: (_, y) => (bottom: if y == 0 { 0.7pt + muted } else { 0.3pt + rule }),
      table.header(..found.columns.map(column => table.cell(align: bottom + if column.align == "left" { left } else { right }, small(column.title)))),
      ..for part in found.parts {
        (table.header(level: 2, table.cell(colspan: count, inset: (top: 7pt), sans(7.8pt, weight: "bold", part.title))),)
        part.rows.map(row => {
          let (first, ..rest) = row.zip(widths).map(pair => cell(..pair))
          ([#metadata(none)#name#first], ..rest)
        }).flatten()
      },
      // The notes stand on every page that has some of the rows.
      table.footer(table.cell(colspan: count, stroke: none, grid(
        columns: (8pt, 1fr),
        row-gutter: 4pt,
        align: top,
        ..found.notes.enumerate(start: 1).map(((n, note)) => (letters((n,), 7pt), small(note))).flatten(),
      ))),
    )
  })
} }

#grid(
  columns: (1fr, auto),
  column-gutter: 6mm,
  stack(
    spacing: 8pt,
    sans(8pt, fill: accent, weight: "bold", (head.kind, head.publisher).filter(each => each != "").join(" · ")),
    {
      show heading: it => block(sans(if head.title.clusters().len() > 48 { 13pt } else { 16pt }, it.body))
      heading(level: 1, head.title)
    },
    sans(8.5pt, fill: muted, head.period + " · " + head.as_of),
  ),
  if data.logo { context {
    let size = measure(image("logo.png"))
    image("logo.png", height: calc.min(16mm, 50mm * (size.height / size.width)), alt: head.publisher)
  } },
)
#line(length: 100%, stroke: 1.2pt + accent)

#block(above: 14pt, below: 12pt, text(size: 15pt, weight: "bold", data.summary.lead.join(linebreak())))
#doubts(10pt)
#grid(
  columns: (1fr,) * calc.max(data.summary.cards.len(), 3),
  column-gutter: 2.5mm,
  ..data.summary.cards.map(((label, value, detail)) => grid.cell(
    inset: (x: 7pt, y: 8pt),
    fill: rgb("#f1f5f8"),
    stack(spacing: 6pt, sans(15pt, weight: "bold", value), sans(7pt, label), small(detail)),
  )),
)
#v(3pt)
#for paragraph in data.summary.paragraphs { par(paragraph) }
#for figure in data.charts { block(above: 17pt, chart(figure)) }

#if data.maps.len() > 0 {
  block(above: 17pt, breakable: false, {
    heading(level: 2, data.words.where)
    // A tall country's maps stand side by side. Of another's, the first is the largest.
    let abreast = if data.map_aspect > 1.5 and data.maps.len() > 1 { data.maps } else { data.maps.slice(1) }
    if abreast.len() < data.maps.len() { map-row(data.maps.first(), if data.map_aspect > 1.5 { 130mm } else { 74mm }) }
    if abreast.len() == 1 { map-row(abreast.first(), 74mm) }
    else if data.map_aspect > 1.5 {
      grid(
        columns: (1fr,) * abreast.len(),
        gutter: 4mm,
        ..abreast.map(map-title), ..abreast.map(figure => map-image(figure, 125mm)), ..abreast.map(map-legend),
      )
    } else {
      grid(
        columns: (1fr,) * abreast.len(),
        column-gutter: 6mm,
        row-gutter: 3mm,
        ..abreast.map(map-title),
        ..abreast.map(figure => grid(columns: (1fr, 33mm), column-gutter: 2mm, map-image(figure, 50mm), map-legend(figure))),
      )
    }
    for note in data.map_notes { par(small(note)) }
  })
}

#listing(data.territories, <territories>)
#listing(data.groups, <groups>)

// Even the shortest bulletin keeps its first page for the figures.
#block(spacing: 0pt, height: 0.1pt)<figures-end>
#context if locate(<figures-end>).page() == 1 { pagebreak() }

#heading(level: 2, data.words.cautions)
#text(size: 10pt, list(spacing: 0.75em, ..data.cautions, ..data.remarks))

#block(above: 17pt, breakable: false, {
  heading(level: 2, data.words.about)
  set text(size: 9.5pt)
  for paragraph in data.method { par(paragraph) }
  line(length: 100%, stroke: 0.5pt + rule)
  small(data.source)
})
#context [#metadata((
  pages: counter(page).final().first(),
  split: query(<territories>).map(row => row.location().page()).dedup().len() > 1,
)) <fit>]
