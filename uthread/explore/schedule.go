package explore

import (
	"encoding/base32"
	"encoding/binary"
	"fmt"
	"hash/crc32"
	"math"
	"strconv"
	"strings"

	"github.com/weft/weft/internal/settings"
)

// A schedule is all that it takes to repeat a run, and to know that it is the same. docs/explore.md has the format.
type schedule struct {
	maxSteps    int
	steps       int
	fingerprint uint32 // of the steps
	turns       []turn // step, to, isValue and check
	hasValues   bool   // the run picks values, and so it needs version 2
	parallel    bool   // it is on more than one CPU, and so it needs version 3
}

const (
	magic         = "weft"
	latestVersion = 3
)

var alphabet = base32.NewEncoding("abcdefghijklmnopqrstuvwxyz234567").WithPadding(base32.NoPadding)

// version returns the oldest that can hold s.
func (s *schedule) version() uint64 {
	switch {
	case s.parallel:
		return 3
	case s.hasValues:
		return 2
	}
	return 1
}

// options returns those of a runner that is to follow s.
func (s *schedule) options() Options {
	opts := Options{MaxSteps: s.maxSteps}
	if s.parallel {
		opts.CPUs = 2
	}
	opts, _ = opts.withDefaults() // parseSchedule has checked them
	return opts
}

func (s *schedule) String() string {
	version := s.version()
	b := binary.AppendUvarint(nil, uint64(s.maxSteps))
	b = binary.AppendUvarint(b, uint64(s.steps))
	b = binary.BigEndian.AppendUint32(b, s.fingerprint)
	last := 0
	for _, t := range s.turns {
		b = binary.AppendUvarint(b, uint64(t.step-last))
		to := t.to
		if version > 1 {
			if to <<= 1; t.isValue {
				to++
			}
		}
		b = append(binary.AppendUvarint(b, to), t.check)
		last = t.step
	}
	b = binary.BigEndian.AppendUint32(b, checksum(version, b))
	return magic + strconv.FormatUint(version, 10) + "-" + alphabet.EncodeToString(b)
}

// checksum starts from a value that tells the versions apart.
func checksum(version uint64, b []byte) uint32 {
	return crc32.Update(uint32(version-1), crc32.IEEETable, b)
}

func parseSchedule(text string) (*schedule, error) {
	damaged := func(format string, args ...any) (*schedule, error) {
		return nil, fmt.Errorf("%w %.60q: %s", ErrDamaged, text, fmt.Sprintf(format, args...))
	}
	head, body, _ := strings.Cut(text, "-")
	digits, ours := strings.CutPrefix(head, magic)
	version, err := strconv.ParseUint(digits, 10, 16)
	if !ours || err != nil {
		return damaged("it should start with %s1-, %[1]s2- or %[1]s3-", magic)
	} else if version < 1 || version > latestVersion {
		return damaged("it is of version %d, and this release reads 1 to %d", version, latestVersion)
	}
	b, err := alphabet.DecodeString(body)
	end := len(b) - crc32.Size
	if err != nil || end < 0 || binary.BigEndian.Uint32(b[end:]) != checksum(version, b[:end]) {
		return damaged("its checksum is wrong, so it has been changed or cut short")
	}

	f := fields{rest: b[:end]}
	s := &schedule{maxSteps: f.number(1, settings.MostSteps), hasValues: version > 1, parallel: version == 3}
	s.steps = f.number(0, 2*s.maxSteps+1)
	s.fingerprint = binary.BigEndian.Uint32(f.bytes(4))
	for step := 0; len(f.rest) > 0 && !f.bad; {
		step += f.number(1, min(s.steps, s.maxSteps)-step)
		t := turn{step: step, to: f.varint()}
		if s.hasValues {
			t.to, t.isValue = t.to>>1, t.to&1 != 0
		}
		f.bad = f.bad || !t.isValue && (t.to < 1 || t.to > math.MaxInt32)
		t.check = f.bytes(1)[0]
		s.turns = append(s.turns, t)
	}
	if f.bad || s.String() != text { // the last letter has spare bits, which no checksum covers
		return damaged("no search could have written it")
	}
	return s, nil
}

// fields reads the parts of a schedule. After a bad one it returns nonsense.
type fields struct {
	rest []byte
	bad  bool
}

func (f *fields) varint() uint64 {
	n, size := binary.Uvarint(f.rest)
	f.rest, f.bad = f.rest[max(size, 0):], f.bad || size <= 0
	return n
}

func (f *fields) number(least, most int) int {
	n := f.varint()
	if n > math.MaxInt32 || int(n) < least || int(n) > most {
		f.bad = true
		return least
	}
	return int(n)
}

func (f *fields) bytes(n int) (b []byte) {
	if len(f.rest) < n {
		f.bad = true
		return make([]byte, n)
	}
	b, f.rest = f.rest[:n], f.rest[n:]
	return b
}
