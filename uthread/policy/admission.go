package policy

import (
	"cmp"
	"errors"
	"fmt"
	"math/big"
	"time"
)

// ErrRefused is wrapped by the error with which [EDF] or [RateMonotonic] refuses a hard thread that does not fit.
var ErrRefused = errors.New("policy: hard thread refused")

// Densities are integers in units of 2**-densityBits, rounded down. So a total of exactly 1 always fits,
// taking a density away undoes adding it, and all the rounding together is worth far less than a
// nanosecond in the lifetime of the clock. Fractions would decide no better, and their common
// denominator would grow with every task.
const densityBits = 256

// A share is the capacity set aside for one hard task.
type share struct{ density *big.Int }

// A retirement is the share of a task that has ended, and when it will be free.
type retirement struct {
	of    *node[share]
	until time.Duration
}

// admission is EDF's account of the capacity that hard tasks hold.
//
// A task that ends may have run ahead of its density, at the cost of others that counted on catching up
// later. Giving its share to a new task before they have would make them miss, so the share is retired:
// it is held until its density has paid for the time used, or until no hard task wants a CPU.
type admission struct {
	cpus      int
	competing int  // hard tasks that want a CPU and have budget
	crowded   bool // there have been more shares than CPUs since competing was last 0

	count   int
	total   big.Int
	shares  tree[share]      // the greatest density first
	retired tree[retirement] // the earliest until first
}

func densestFirst(a, b *share) int { return b.density.Cmp(a.density) }

func byUntil(a, b *retirement) int { return cmp.Compare(a.until, b.until) }

// admit sets a share aside for c, if the test of Goossens, Funk and Baruah allows it:
// total <= m - (m-1)*greatest on m CPUs. Tasks that have always had a CPU each need no test.
func (a *admission) admit(c *Periodic, now time.Duration) (*node[share], error) {
	a.reclaim(now)
	density := scaled(int64(c.Budget))
	density.Quo(density, big.NewInt(int64(c.deadline())))

	if a.count >= a.cpus || a.crowded {
		greatest := density
		if n := a.shares.first; n != nil && n.state.density.Cmp(density) > 0 {
			greatest = n.state.density
		}
		limit := scaled(int64(a.cpus))
		limit.Sub(limit, new(big.Int).Mul(big.NewInt(int64(a.cpus-1)), greatest))
		if new(big.Int).Add(&a.total, density).Cmp(limit) > 0 {
			return nil, a.refusal(c, density, greatest, limit)
		}
	}

	n := &node[share]{state: share{density: density}}
	a.shares.insert(n, densestFirst)
	a.total.Add(&a.total, density)
	a.count++
	a.crowded = a.crowded || a.count > a.cpus
	return n, nil
}

// retire gives up the share of a task that has ended, as from the given time.
func (a *admission) retire(n *node[share], until time.Duration) {
	a.retired.insert(&node[retirement]{state: retirement{of: n, until: until}}, byUntil)
}

// reclaim frees the retired shares that nobody is still making up for.
func (a *admission) reclaim(now time.Duration) {
	idle := a.competing == 0
	for n := a.retired.first; n != nil && (idle || n.state.until <= now); n = a.retired.first {
		a.retired.remove(n)
		a.shares.remove(n.state.of)
		a.total.Sub(&a.total, n.state.of.state.density)
		a.count--
	}
	if idle {
		a.crowded = a.count > a.cpus
	}
}

func (a *admission) refusal(c *Periodic, density, greatest, limit *big.Int) error {
	excess := new(big.Int).Add(&a.total, density)
	excess.Sub(excess, limit)
	where := "one CPU"
	if a.cpus > 1 {
		where = fmt.Sprintf("%d CPUs when the greatest density is %.4g", a.cpus, unscaled(greatest))
	}
	var hint string
	if n := a.retired.first; n != nil {
		hint = fmt.Sprintf("; a thread that has ended holds %.4g of that until %v", unscaled(n.state.of.state.density), n.state.until)
	}
	return fmt.Errorf("%w: a budget of %v within %v is a density of %.4g, which is %.4g too much: the limit is %.4g on %s, and %.4g is taken%s",
		ErrRefused, c.Budget, c.deadline(), unscaled(density), unscaled(excess), unscaled(limit), where, unscaled(&a.total), hint)
}

func scaled(n int64) *big.Int { return new(big.Int).Lsh(big.NewInt(n), densityBits) }

func unscaled(n *big.Int) float64 {
	f, _ := n.Float64()
	return f / (1 << densityBits)
}
