package main

import (
	"fmt"
	"html"
	"slices"
	"strings"
)

// The chart's layout, in pixels.
const (
	chartWidth = 720
	chartLeft  = 270 // where the bars begin
	chartTop   = 36
	barsWidth  = 390
	rowHeight  = 22
)

// gain is one bar: a subject's throughput as a multiple of its baseline's.
type gain struct {
	label string
	ratio float64
}

// gains returns a bar for each of the named subjects, if the table is about throughput.
func (t *table) gains(variants []variant) (all []gain) {
	if !strings.HasSuffix(t.columns[0], "/s") {
		return nil
	}
	base := -1
	for i, s := range t.subjects {
		switch {
		case s.baseline:
			base = i
		case base < 0 || median(t.values[base][0]) <= 0:
		case slices.ContainsFunc(variants, func(v variant) bool { return v.name == s.name }):
			label := t.name + " against " + t.subjects[base].name
			if len(variants) > 1 {
				label = s.name + ": " + label
			}
			all = append(all, gain{label, median(t.values[i][0]) / median(t.values[base][0])})
		}
	}
	return all
}

// chart draws the bars as SVG, with a line where pgbeamd is level with the baseline.
func chart(gains []gain) []byte {
	longest := 1.0
	for _, g := range gains {
		longest = max(longest, g.ratio)
	}
	scale, bottom := barsWidth/longest, chartTop+rowHeight*len(gains)
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="%d" font-family="sans-serif" font-size="13" fill="#222">
<rect width="100%%" height="100%%" fill="#fff"/>
<text x="%d" y="22" font-weight="bold">Throughput of pgbeamd; longer is better</text>
`, chartWidth, bottom+24, chartLeft)
	for i, g := range gains {
		y, colour := chartTop+rowHeight*i, "#2b6cb0"
		if g.ratio < 1 {
			colour = "#c05621"
		}
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, chartLeft-8, y+13, html.EscapeString(g.label))
		svg = fmt.Appendf(svg, `<rect x="%d" y="%d" width="%.0f" height="16" fill="%s"/>`, chartLeft, y, g.ratio*scale, colour)
		svg = fmt.Appendf(svg, "<text x=\"%.0f\" y=\"%d\">%.2f×</text>\n", chartLeft+max(g.ratio, 1)*scale+6, y+13, g.ratio)
	}
	return fmt.Appendf(svg, `<path d="M%.0f %dV%d" stroke="#222" stroke-dasharray="3"/>
<text x="%.0[1]f" y="%[4]d" text-anchor="middle">1×</text>
</svg>
`, chartLeft+scale, chartTop-4, bottom, bottom+15)
}
