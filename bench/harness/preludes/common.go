// What every Go translation begins with; see to_go.py.
package main

import ("bufio"; "fmt"; "sort"; "math"; "math/bits"; "os"; "runtime"; "strconv"; "strings"; "sync"; "sync/atomic"
        "time"; "unsafe")

var out = bufio.NewWriter(os.Stdout)
var _, _, _ = runtime.Gosched, bits.Len, unsafe.Pointer(nil)
var start = time.Now()

// A cell of `any` has room for a number, a pointer or a span, and no tag.
type cell struct { p unsafe.Pointer; n int64 }
type thin[T any] struct { p *T }
type span[T any] struct { p *T; n int64 }

func cas(p *int64, expected, value int64) int64 {
  for !atomic.CompareAndSwapInt64(p, expected, value) {
    if old := atomic.LoadInt64(p); old != expected { return old }
  }
  return expected
}
func readdata[T any](path string, read func(string) T) span[T] {
  text, _ := os.ReadFile(path)
  var values []T
  for _, line := range strings.Split(strings.ReplaceAll(string(text), ",", " "), "\n") {
    for _, word := range strings.Fields(line) {
      if !strings.ContainsAny(word[:1], "0123456789+-.") { break }
      values = append(values, read(word))
    }
  }
  return span[T]{&append(values, values[0])[0], int64(len(values))}
}

func putint(n int64) { out.WriteString(strconv.FormatInt(n, 10)) }
func putbool(b bool) { out.WriteString(strconv.FormatBool(b)) }
func putfloat(x float64) {
  format := byte('f')
  if x != 0 && math.Abs(math.Log10(math.Abs(x))) >= 10 { format = 'e' }
  if math.IsInf(x, -1) { out.WriteByte('-') }
  if math.IsInf(x, 0) { out.WriteString("Infinity"); return }
  out.WriteString(strconv.FormatFloat(x, format, 17, 64))
}
func readint(s string) int64 { n, _ := strconv.ParseInt(s, 10, 64); return n }
func readfloat(s string) float64 { x, _ := strconv.ParseFloat(s, 64); return x }
func readbool(s string) bool { return s == "true" }
func putchar(c rune) { out.WriteRune(c) }
func putany(x interface{}) {
  switch x := x.(type) {
  case int64: putint(x)
  case bool: putbool(x)
  case float64: putfloat(x)
  case rune: putchar(x)
  }
}
func readchar(s string) rune {
  if s == "\\0" { return 0 }
  if len(s) == 2 && s[0] == '\\' { return rune(7 + strings.IndexByte("abtnvfr", s[1])) }
  return []rune(s)[0]
}
func readtext(path string) span[rune] {
  text, _ := os.ReadFile(path)
  values := []rune(string(text))
  return span[rune]{&append(values, 0)[0], int64(len(values))}
}

type cont[T any] struct { value *T; bound T }

func letcont[T any](me *task, body func(cont[T]) T) (result T) {
  value, depth := new(T), me.depth()
  defer func() {
    if thrown := recover(); thrown == interface{}(value) {
      for me.depth() > depth { me.leave() }
      result = *value
    } else if thrown != nil { panic(thrown) }
  }()
  return body(cont[T]{value: value})
}

var preemptive = true
var printing sync.Mutex
var calls struct { sync.Mutex; times []int64 }

// It prints the columns of briljit's table that the harness reads.
func finish() {
  out.Flush()
  if times := calls.times; len(times) != 0 {
    first := times[0]
    sort.Slice(times, func(a, b int) bool { return times[a] < times[b] })
    fmt.Fprintln(os.Stderr, "name calls first_ms median_ms\nf", len(times), float64(first) / 1e6,
                 float64(times[(len(times) - 1) / 2]) / 1e6)
  }
}
