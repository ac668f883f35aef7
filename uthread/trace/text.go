package trace

import (
	"bufio"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/weft/weft/uthread"
)

const (
	defaultWidth = 80
	minWidth     = 40
	maxWidth     = 10000
	cpuDigits    = "0123456789abcdefghijklmnopqrstuvwxyz"
)

// WriteText draws t for a terminal, with a row for each thread, in lines of at most width columns. That must
// be from 40 to 10,000, or 0 for 80. Of more than 48 threads it shows those that ran longest.
func (t *Trace) WriteText(w io.Writer, width int) error {
	if width == 0 {
		width = defaultWidth
	}
	if width < minWidth || width > maxWidth {
		return fmt.Errorf("trace: a width of %d is not from %d to %d, or 0 for %d", width, minWidth, maxWidth, defaultWidth)
	}
	l, err := t.picture()
	if err != nil {
		return err
	}
	out := bufio.NewWriter(w)
	var legend []string
	if len(l.threads) > 0 {
		labelWidth := l.labelColumns(width / 4)
		g := newGrid(l, width-labelWidth-1)
		row := func(label, cells string) {
			label = shorten(label, labelWidth)
			fmt.Fprintln(out, strings.TrimRight(label+strings.Repeat(" ", labelWidth+1-columns(label))+cells, " "))
		}
		legend = []string{"█ running", "| ran briefly", "░ runnable", "· blocked"}
		if len(l.cpus) > 1 {
			legend[0] = "0 running on CPU 0"
			for _, cpu := range l.cpus {
				row(cpu.label, g.draw(cpu, false))
			}
		}
		for _, thread := range l.threads {
			row(thread.label, g.draw(thread, len(l.cpus) > 1))
			if len(thread.marks) > 0 {
				row("", g.drawMarks(thread))
			}
		}
		if l.marked() {
			legend = append(legend, "↑ released", "↓ due", "↕ both", "✗ missed")
		}
		rule, stamps := g.axis(l)
		row("", rule)
		row("", stamps)
	}
	writeWrapped(out, legend, width)
	writeWrapped(out, l.remarks, width)
	return out.Flush()
}

func writeWrapped(out io.Writer, items []string, width int) {
	line := ""
	for _, item := range items {
		if line != "" && columns(line)+3+columns(item) <= width {
			line += "   " + item
			continue
		}
		if line != "" {
			fmt.Fprintln(out, line)
		}
		line = shorten(item, width)
	}
	if line != "" {
		fmt.Fprintln(out, line)
	}
}

// A grid divides time into cells of one column. Their length is round, so that round times fall between cells.
type grid struct {
	origin, cell time.Duration
	cells, room  int
}

func newGrid(l *timeline, room int) grid {
	for least := float64(l.end-l.start) / float64(room); ; least = 1.01 * max(least, 1) {
		cell := roundStep(least, 1, 1.25, 2, 2.5, 5)
		origin := l.start - l.start%cell
		if cells := (l.end-origin-1)/cell + 1; cells <= time.Duration(room) {
			return grid{origin, cell, int(cells), room}
		}
	}
}

// draw gives each cell to the state that fills most of it, but never hides a run altogether.
func (g grid) draw(lane *lane, numbered bool) string {
	type cell struct {
		spent   [uthread.Dead]time.Duration
		ran     bool
		longest time.Duration
		cpu     int // of the longest run
	}
	cells := make([]cell, g.cells)
	for _, s := range lane.spans {
		from, to := s.from-g.origin, s.to-g.origin
		first := min(int(from/g.cell), g.cells-1)
		for i := first; i <= max(first, int((to-1)/g.cell)); i++ {
			c, left := &cells[i], time.Duration(i)*g.cell
			overlap := min(to-left, g.cell) - max(from-left, 0)
			c.spent[s.state] += min(overlap, g.cell-c.spent[s.state]) // the runs of a trace made by hand may overlap
			if s.state == uthread.Running {
				if c.ran = true; overlap > c.longest {
					c.longest, c.cpu = overlap, s.cpu
				}
			}
		}
	}
	var row strings.Builder
	for _, c := range cells {
		mostly := c.spent[uthread.Running] >= (g.cell+1)/2
		switch {
		case mostly && numbered && c.cpu >= 0 && c.cpu < len(cpuDigits):
			row.WriteByte(cpuDigits[c.cpu])
		case mostly:
			row.WriteRune('█')
		case c.ran:
			row.WriteRune('|')
		case c.spent[uthread.Blocked] > c.spent[uthread.Runnable]:
			row.WriteRune('·')
		case c.spent[uthread.Runnable] > 0:
			row.WriteRune('░')
		default:
			row.WriteRune(' ')
		}
	}
	return row.String()
}

// drawMarks puts each in the cell that holds its time. A miss hides the others.
func (g grid) drawMarks(lane *lane) string {
	cells := make([]int, min(g.cells+1, g.room)) // a bit for each kind
	for _, m := range lane.marks {
		cells[min(int((m.Time-g.origin)/g.cell), len(cells)-1)] |= 1 << (m.Kind - uthread.Released)
	}
	var row strings.Builder
	for _, kinds := range cells {
		row.WriteRune([]rune(" ↑↓↕✗✗✗✗")[kinds])
	}
	return row.String()
}

// axis returns a rule with a tick every ten cells, and the times at which the ticked cells begin.
func (g grid) axis(l *timeline) (rule, stamps string) {
	for i := range g.cells {
		at := g.origin + time.Duration(i)*g.cell
		if at/g.cell%10 != 0 {
			rule += "─"
			continue
		}
		rule += "┬"
		if stamp, used := l.stamp(at), columns(stamps); (used == 0 || used < i) && i+columns(stamp) <= g.room {
			stamps += strings.Repeat(" ", i-used) + stamp
		}
	}
	return rule, stamps
}
