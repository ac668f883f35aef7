//go:build goexperiment.runtimesecret

package core_test

import (
	"runtime/secret"
	"testing"

	"github.com/stretchr/testify/assert"

	"github.com/weft/weft/internal/rig"
)

func TestSecretModeBelongsToTheThread(t *testing.T) {
	rig.Each(t, func(t *testing.T) {
		rig.Team(t, 4, func(id int) {
			check := func() { switchEveryWay(func() { assert.Equal(t, id%2 == 0, secret.Enabled()) }) }
			if id%2 == 0 {
				secret.Do(check)
			} else {
				check()
			}
		})
	})
}
