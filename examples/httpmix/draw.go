package main

import (
	"fmt"
	"html"
	"strings"
	"time"
)

// draw returns an SVG with a pair of bars for each result, side by side and to one scale.
func draw(results []result) string {
	const panel, bar, floor, tallest = 260, 80, 230, 160
	var longest time.Duration
	for _, r := range results {
		longest = max(longest, r.p99)
	}
	var svg strings.Builder
	text := func(x, y int, s string) {
		fmt.Fprintf(&svg, `<text x="%d" y="%d">%s</text>`+"\n", x, y, html.EscapeString(s))
	}
	width := panel * len(results)
	fmt.Fprintf(&svg, `<svg xmlns="http://www.w3.org/2000/svg" width="%d" height="305" font-family="sans-serif" font-size="13" text-anchor="middle">`+
		"\n"+`<rect width="100%%" height="100%%" fill="white"/>`+"\n", width)
	text(width/2, 25, "How long a short request takes, among long ones")
	for i, r := range results {
		middle := panel*i + panel/2
		column := func(x int, label, colour string, d time.Duration) {
			height := max(int(tallest*d/longest), 1)
			fmt.Fprintf(&svg, `<rect x="%d" y="%d" width="%d" height="%d" fill="%s"/>`+"\n", x-bar/2, floor-height, bar, height, colour)
			text(x, floor-height-6, milliseconds(d))
			text(x, floor+16, label)
		}
		column(middle-bar*5/8, "median", "#9ecae1", r.p50)
		column(middle+bar*5/8, "99th percentile", "#2171b5", r.p99)
		text(middle, floor+42, r.name)
		text(middle, floor+60, fmt.Sprintf("%.0f long requests a second", r.longPerSecond))
	}
	return svg.String() + "</svg>\n"
}
