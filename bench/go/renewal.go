// collected/renewal.bril as a Go programmer would write it.
package main

import (
	"fmt"
	"os"
	"strconv"
)

func main() {
	n, _ := strconv.Atoi(os.Args[1])
	rounds, _ := strconv.Atoi(os.Args[2])
	trees := make([]*node, n)
	seed, total := 1, 0
	for i := 0; i < rounds; i++ {
		seed = seed * 48271 % 2147483647
		place := seed % n
		if i < n {
			place = i
		}
		trees[place] = build(8)
		total += count(trees[place])
	}
	fmt.Println(total)
}
