package gort

import (
	"fmt"
	"runtime"
	"strings"
	"sync"
)

// testedVersions lists the releases whose runtime has been read against this package.
// docs/upgrading.md says how to add one.
var testedVersions = []string{"go1.26", "go1.27"}

// Bind checks the running Go runtime and prepares weft to use it. It is cheap after the first call.
// It needs a tick.Section, so other packages call it as tick.Bind.
func Bind() error {
	if err := bindOnce(); err != nil {
		return err
	}
	KeepHook()
	return nil
}

var bindOnce = sync.OnceValue(func() error {
	err := CheckVersion(runtime.Version())
	for _, step := range []func() error{layoutOnce, bindFunctions, bindVariables, measurePreemptFrame, measureStack,
		checkRaceDetector, startScanner, installHook} {
		if err == nil {
			err = step()
		}
	}
	if err != nil {
		return fmt.Errorf("weft: cannot run on this Go runtime: %w", err)
	}
	if switcher != nil {
		switcher.Configure(Findings{stackGuard, gLabels, gRace, hookSlot, hookValue, &cycle, beforeSwitchCode()})
	}
	return nil
})

// CheckVersion refuses a release of Go that weft has not been checked against.
func CheckVersion(version string) error {
	for _, tested := range testedVersions {
		if rest, ok := strings.CutPrefix(version, tested); ok && (rest == "" || rest[0] < '0' || rest[0] > '9') {
			return nil
		}
	}
	return fmt.Errorf("%s is untested; weft supports %s", version, strings.Join(testedVersions, " and "))
}
