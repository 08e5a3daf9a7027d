// Sets an app.billing.paper.Paper. Its text comes as JSON strings, which are never read as markup.
#let paper = json(bytes(sys.inputs.text))
#let (ink, soft, faint) = (rgb("1b2433"), rgb("525e70"), rgb("dfe4ec"))

#set document(title: paper.title)
#set text(font: ("Noto Sans", "Noto Sans Arabic"), size: 9pt, fill: ink, ligatures: false)
#set par(spacing: 0.75em)
#set page(paper: "a4", margin: (x: 16mm, top: 16mm, bottom: 20mm), footer: context {
  set text(size: 7.5pt, fill: soft)
  grid(columns: (1fr, auto), gutter: 1em, paper.title, counter(page).display("1 / 1", both: true))
})
#show heading: set text(size: 10.5pt)
#show heading: set block(above: 1.8em, below: 0.8em)

// A word that is wider than its place may break anywhere, so that it never runs off the page.
#let fitted(words) = if words.match(regex("\S{14}")) == none { words } else {
  layout(room => {
    show regex("\S{14,}"): word => context {
      if measure(word).width <= room.width { word } else { word.text.clusters().map(box).join() }
    }
    words
  })
}

#let cells(section, line) = {
  let spare = section.heads.len() - line.cells.len()
  let part = line.style == "part"
  // One cell that may not break holds its whole row to one page, and what passes the page is lost.
  let is-tall = line.cells.any(cell => cell.len() > 400 or cell.contains(regex("[\r\n\u{2028}\u{2029}]")))
  for (place, cell) in line.cells.enumerate() {
    let is-figure = place > 0 and place + spare >= section.text_columns
    let body = if is-figure { cell } else { fitted(cell) }
    (table.cell(
      colspan: if place == 0 { spare + 1 } else { 1 },
      align: if is-figure { right } else { left },
      stroke: (top: if part { none } else if line.style == "sum" { 0.7pt + ink } else { 0.5pt + faint }),
      inset: if part { (left: if place == 0 { 14pt } else { 4pt }, y: 2.5pt) } else { auto },
      breakable: is-tall,
      if part { text(size: 8pt, fill: soft, body) } else if line.style == "sum" { strong(body) } else { body },
    ),)
  }
}

#let show-section(section) = {
  heading(section.heading)
  for words in section.paragraphs { block(spacing: 0.75em, sticky: section.lines != (), fitted(words)) }
  if section.lines != () {
    let is-text(place) = place < section.text_columns
    table(
      columns: range(section.heads.len()).map(place => if is-text(place) { 1fr } else { auto }),
      stroke: none,
      inset: (x: 4pt, y: 4.5pt),
      table.header(..section.heads.enumerate().map(((place, head)) => table.cell(
        align: if is-text(place) { left } else { right },
        text(size: 8pt, fill: soft, weight: "bold", head),
      ))),
      ..section.lines.map(line => cells(section, line)).flatten(),
    )
  }
}

#grid(
  columns: (1fr, auto),
  gutter: 2em,
  {
    text(fill: soft, paper.kind)
    block(above: 1em, below: 1.2em, text(size: 16pt, weight: "bold", fitted(paper.heading)))
    for fact in paper.facts { block(spacing: 0.75em, fitted(fact)) }
  },
  block(fill: rgb("eef2f8"), radius: 4pt, inset: 10pt, align(right)[
    #paper.due_label \ #text(size: 15pt, weight: "bold", paper.due)
  ]),
)
#block(above: 1.2em, below: 1.4em, line(length: 100%, stroke: 1.2pt + ink))
#if paper.addresses != () { grid(columns: (1fr, 1fr), gutter: 2em, ..paper.addresses.map(show-section)) }
#for section in paper.sections {
  block(above: 1.8em, breakable: section.lines != () or section.paragraphs.len() == 1, show-section(section))
}
#block(above: 2em, text(size: 8pt, fill: soft, paper.footer))
