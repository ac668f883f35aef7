// Package passing calls Check from each kind of test, so that a WEFT_REPLAY which is meant for one can be tried.
package passing

import (
	"testing"

	"github.com/weft/weft/uthread/explore"
)

func check(t testing.TB) { explore.Check(t, explore.Options{Runs: 1}, func(testing.TB) {}) }

func TestFirst(t *testing.T)      { check(t) }
func TestSecond(t *testing.T)     { check(t) }
func BenchmarkCheck(b *testing.B) { check(b) }

func FuzzCheck(f *testing.F) {
	f.Add(1)
	f.Fuzz(func(t *testing.T, _ int) { check(t) })
}
