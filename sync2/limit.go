package sync2

import (
	"context"
	"time"

	"github.com/weft/weft/internal/wait"
)

// Each primitive has one unexported operation that takes a limit. These make its other two forms.

func withTimeout(d time.Duration, operation func(*wait.Limit) bool) bool {
	limit := wait.Timeout(d)
	return operation(limit.Unescaped())
}

func withContext(ctx context.Context, operation func(*wait.Limit) bool) error {
	limit := wait.Context(ctx)
	defer limit.Release()
	if operation(limit.Unescaped()) {
		return nil
	}
	return ctx.Err()
}
