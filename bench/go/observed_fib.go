// parallel/observed_fib.bril in Go, where a goroutine has no handle. A struct stands for one.
package main

import (
	"fmt"
	"os"
	"strconv"
	"sync"
)

type handle struct {
	done   sync.WaitGroup
	result int
}

func fib(me *handle, n int) int {
	if n < 2 {
		return n
	}
	child := new(handle)
	child.done.Add(1)
	go func() {
		child.result = fib(child, n-1)
		child.done.Done()
	}()
	if me == child {
		return n
	}
	right := fib(me, n-2)
	child.done.Wait()
	return child.result + right
}

func main() {
	n, _ := strconv.Atoi(os.Args[1])
	fmt.Println(fib(new(handle), n))
}
