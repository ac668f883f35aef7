package plain

import (
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"testing"
)

const serverVariable = "WEFT_BENCH_SERVER"

// The server is this program again, so that each end has a limit on descriptors to itself. It ends with its standard input.
func TestMain(m *testing.M) {
	if os.Getenv(serverVariable) == "" {
		os.Exit(m.Run())
	}
	fmt.Println(httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { got(io.WriteString(w, r.URL.Path)) })).URL)
	got(io.ReadAll(os.Stdin))
	os.Exit(0)
}

// One operation is a request on one of 10,000 loopback connections. Opening them takes as long as a usual run, so each of b.N is
// five rounds of them all. The OS threads are the server's.
func BenchmarkHTTP10000(b *testing.B) {
	const conns, rounds = 10_000, 5
	server := exec.Command(got(os.Executable()))
	server.Env, server.Stderr = append(os.Environ(), serverVariable+"=1"), os.Stderr
	in, out := got(server.StdinPipe()), got(server.StdoutPipe())
	got(0, server.Start())
	defer func() { got(0, errors.Join(in.Close(), server.Wait())) }()
	var url string
	got(fmt.Fscanln(out, &url))

	clients := make([]http.Client, conns)
	ask := func(id int) {
		response := got(clients[id].Get(url + "/path"))
		defer response.Body.Close()
		if body := got(io.ReadAll(response.Body)); string(body) != "/path" {
			b.Errorf("the answer is %q", body)
		}
	}
	for id := range clients {
		clients[id].Transport = new(http.Transport)
		ask(id)
	}
	b.ResetTimer()
	team(conns, func(id int) {
		for range rounds * b.N {
			ask(id)
		}
	})
	b.StopTimer()
	b.ReportMetric(float64(b.Elapsed())/float64(conns*rounds*b.N), "ns/op")
	b.ReportMetric(float64(len(got(os.ReadDir(fmt.Sprintf("/proc/%d/task", server.Process.Pid))))), "OS-threads")
}
