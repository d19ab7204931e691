// collected/garbage_trees.bril as a Go programmer would write it.
package main

import (
	"fmt"
	"os"
	"strconv"
)

func main() {
	depth, _ := strconv.Atoi(os.Args[1])
	rounds, _ := strconv.Atoi(os.Args[2])
	total := 0
	for ; rounds > 0; rounds-- {
		total += count(build(depth))
	}
	fmt.Println(total)
}
