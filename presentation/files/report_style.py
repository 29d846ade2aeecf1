"""The looks of a report."""

STYLE = """
body { margin: 0 auto; max-width: 62rem; padding: 2rem 1.25rem; background: #fff; color: #24292f;
  font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word }
section + section { margin-top: 3rem; padding-top: 1.5rem; border-top: 1px solid #d0d7de }
h1, h2 { margin: 0 0 .5rem; line-height: 1.3 } h1 { font-size: 1.7rem } h2 { font-size: 1.35rem }
h3 { margin: 0 0 .4rem; font-size: 1.05rem }
p { margin: .1rem 0; color: #57606a }
ul { margin: 1rem 0; padding: .6rem 1rem .6rem 2rem; background: #f6f8fa; border-radius: 6px }
img { display: block; width: 100%; margin: 1.75rem 0 }
summary { margin: 1rem 0 .4rem; font-weight: 600; cursor: pointer }
footer { margin-top: 3rem; font-size: .85rem }
.status { padding: .05em .5em; border: 2px solid; border-radius: 1em; font-size: .65em;
  vertical-align: .2em; margin-right: .3em }
.finding { font-size: 1.2rem; color: inherit }
.good { color: #1a7f37 } .fair { color: #9a6700 } .bad { color: #cf222e }
.tables { display: flex; flex-wrap: wrap; gap: 1.75rem 3rem; margin-top: 1.5rem }
.tables > div { flex: 1 1 auto; min-width: 0 }
.rows { max-height: 44rem; overflow: auto }
table { width: 100%; border-spacing: 0; font-size: 14px; font-variant-numeric: tabular-nums }
th, td { padding: .22rem .6rem; text-align: right; border-bottom: 1px solid #e8eaed }
td { white-space: nowrap } td[style] { white-space: normal; max-width: 24rem }
th { position: sticky; top: 0; background: #f6f8fa; vertical-align: bottom; font-weight: 600 }
tfoot td { font-weight: 600 }
th small { font-weight: 400; white-space: nowrap }
tbody tr:hover { background: #f6f8fa }
@media print { .rows { max-height: none; overflow: visible } .tables { display: block }
  h3 { margin-top: 1.5rem; break-after: avoid } img, tr { break-inside: avoid } }
"""

# For a daily plan, whose wide tables are read along a row and down a column.
SHEET_STYLE = """
body { max-width: 80rem } img { max-width: 62rem }
.briefing ul { font-size: 1.1rem; max-width: 58rem }
.briefing .bad { font-size: 1.1rem; font-weight: 600 }
.mark { scroll-margin-top: 2.5rem }
nav a { margin-right: 1.2rem; color: #0969da; white-space: nowrap }
.tables > div { flex: 0 1 auto } .rows { width: fit-content; max-width: 100% }
.rows.whole { max-height: none; overflow: visible }
table { width: max-content } th { max-width: 6rem; z-index: 1 }
td { background: #fff } tbody tr:nth-child(even) td { background: #fafbfc }
tbody tr:hover td { background: #eef3f8 }
tr > :first-child { position: sticky; left: 0 } th:first-child { z-index: 2 }
tfoot td { position: sticky; bottom: 0; background: #f6f8fa } tfoot td:first-child { z-index: 1 }
@page { size: landscape }
@media print { nav { display: none } table { width: auto; font-size: 10px }
  th, td { padding: .15rem .3rem } th, tfoot td, tr > :first-child { position: static }
  tfoot { display: table-row-group } .briefing { break-after: page } }
"""
