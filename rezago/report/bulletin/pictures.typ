// Each chart and map on a page of its own, with all that it needs to be passed on alone.

#import "parts.typ": *
#show: styled
#set page(width: 186mm, height: auto, margin: 6mm)
#show heading: it => block(below: 7pt, sans(10pt, it.body))

#let head = data.heading
#let alone(body) = page({
  block(below: 9pt, sans(8pt, fill: accent, (head.title, head.period).join(" · ")))
  body
  doubts(9pt)
  par(small((head.simulated, head.as_of + ".", data.source).filter(each => each != none).join(" ")))
})

#for figure in data.charts { alone(chart(figure)) }
#for figure in data.maps {
  alone({
    map-row(figure, 120mm)
    for note in data.map_notes + data.cautions { par(small(note)) }
  })
}
