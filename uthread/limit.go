package uthread

import (
	"context"
	"time"

	"github.com/weft/weft/internal/wait"
)

// A boundedWait waits until it is over, or until limit passes, which a nil one never does. It has an error only if it is
// over. The functions below make its three forms.
type boundedWait func(limit *wait.Limit) (over bool, err error)

func await(w boundedWait) error {
	_, err := w(nil)
	return err
}

func awaitTimeout(d time.Duration, w boundedWait) (err error) {
	if !wait.WithTimeout(d, w.into(&err)) {
		return ErrTimeout
	}
	return err
}

func awaitContext(ctx context.Context, w boundedWait) (err error) {
	if late := wait.WithContext(ctx, w.into(&err)); late != nil {
		return late
	}
	return err
}

func (w boundedWait) into(err *error) func(*wait.Limit) bool {
	return func(limit *wait.Limit) (over bool) {
		over, *err = w(limit)
		return over
	}
}
