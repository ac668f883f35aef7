package main

// differences has, for each package, the tests that are left out and why.
var differences = map[string]map[string]string{
	"context":      {},
	"database/sql": {},
	"io":           {},
	"net/http": {
		"TestTransportEventTraceRealDNS": "it asks a name server",
	},
	"os/exec": {},
	"sync":    {},
	"time":    {},
}
