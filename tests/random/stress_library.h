// The Bril functions that the stress programs are made of.
#pragma once

#include <string_view>

namespace briljit::testing::stress {

// shared: 0 is counted by xadd, 1 in atomic sections, 2 under the MVar, 3 under the spin lock in 4.
constexpr std::string_view basics = R"(
@tree(depth: int): int {
  zero: int = const 0; one: int = const 1; leaf: bool = eq depth zero;
  br leaf .leaf .fork;
.leaf: ret one;
.fork:
  depth: int = sub depth one;
  box: ptr<thread> = alloc one;
  child: thread = spawn @tree depth; store box child;
  left: int = call @tree depth;
  child: thread = load box; free box;
  right: int = join child;
  sum: int = add left right; ret sum;
}
@deep(n: int): int {
  zero: int = const 0; one: int = const 1; done: bool = eq n zero;
  br done .base .deeper;
.base: ret zero;
.deeper:
  m: int = sub n one; d: int = call @deep m;
  twice: int = add d d; two: int = const 2; d: int = div twice two; d: int = add d one; ret d;
}
@vectors(rounds: int): int {
  zero: int = const 0; one: int = const 1; n: int = const 512; half: float = const 0.5;
  cells: ptr<float> = alloc n; sum: float = const 0; i: int = const 0;
.clear:
  at: ptr<float> = ptradd cells i; store at sum; i: int = add i one;
  more: bool = lt i n; br more .clear .round;
.round: i: int = const 0;
.add:
  at: ptr<float> = ptradd cells i; x: float = load at; x: float = fadd x half; store at x;
  i: int = add i one; more: bool = lt i n; br more .add .next;
.next:
  sum: float = fadd sum half; rounds: int = sub rounds one;
  more: bool = gt rounds zero; br more .round .count;
.count: i: int = const 0; good: int = const 0;
.test:
  at: ptr<float> = ptradd cells i; x: float = load at; same: bool = feq x sum;
  br same .same .on;
.same: good: int = add good one;
.on: i: int = add i one; more: bool = lt i n; br more .test .end;
.end: free cells; ret good;
}
@bump(cell: ptr<int>) { one: int = const 1; v: int = load cell; v: int = add v one; store cell v; }
@is_set(cell: ptr<int>): bool { v: int = aload cell; zero: int = const 0; set: bool = gt v zero; ret set; }
@forever(cell: ptr<int>): int { one: int = const 1; .loop: old: int = xadd cell one; jmp .loop; }
@spinner: int { .loop: jmp .loop; }
@taker(box: mvar<int>): int { v: int = take box; ret v; }
@giver(box: mvar<ptr<int>>, v: int) { one: int = const 1; p: ptr<int> = alloc one; store p v; put box p; }
@doze(cell: ptr<int>) { one: int = const 1; astore cell one; me: thread = self; suspend me; }
@sleeper(cell: ptr<int>): int { atomic @doze cell; v: int = load cell; ret v; }
@escape(k: cont<int>, depth: int): int {
  zero: int = const 0; one: int = const 1; done: bool = eq depth zero;
  br done .throw .deeper;
.throw: yield; seven: int = const 7; throw k seven;
.deeper: depth: int = sub depth one; v: int = call @escape k depth; v: int = div one v; ret v;
}
)";

// Each of these gives 3^depth. The first one's spawns can stay latent, and it joins them out of
// order, with a loop that has guards in between.
constexpr std::string_view trees = R"(
@latent(depth: int, cells: ptr<int>): int {
  zero: int = const 0; one: int = const 1; three: int = const 3; leaf: bool = eq depth zero;
  br leaf .leaf .fork;
.leaf: v: int = load cells; v: int = div v three; ret v;
.fork:
  below: int = sub depth one;
  a: thread = spawn @latent below cells; b: thread = spawn @latent below cells;
  i: int = const 0; sum: int = const -9;
.loop:
  at: ptr<int> = ptradd cells i; v: int = load at; sum: int = add sum v; i: int = add i one;
  more: bool = lt i three; br more .loop .rest;
.rest:
  c: thread = spawn @latent below cells;
  rests: bool = eq depth three; br rests .yield .join;
.yield: yield;
.join:
  v: int = join b; sum: int = add sum v; v: int = join a; sum: int = add sum v;
  v: int = join c; sum: int = add sum v; ret sum;
}
@siblings(depth: int, cells: ptr<int>): int {
  zero: int = const 0; one: int = const 1; three: int = const 3; leaf: bool = eq depth zero;
  br leaf .leaf .fork;
.leaf: ret one;
.fork: depth: int = sub depth one; all: ptr<thread> = alloc three; i: int = const 0; sum: int = const 0;
.spawn:
  odd: int = bitand i one; even: bool = eq odd zero; at: ptr<thread> = ptradd all i;
  br even .even .odd;
.even: t: thread = spawn @siblings depth cells; jmp .keep;
.odd: t: thread = spawn @latent depth cells;
.keep: store at t; i: int = add i one; more: bool = lt i three; br more .spawn .spawned;
.spawned: i: int = const 0;
.join:
  at: ptr<thread> = ptradd all i; t: thread = load at; v: int = join t; sum: int = add sum v;
  i: int = add i one; more: bool = lt i three; br more .join .end;
.end: free all; ret sum;
}
)";

// Each of these hands a list of n cells on in some way, as its only holder, and then gives n.
constexpr std::string_view lists = R"(
@list(n: int): ptr<any> {
  zero: int = const 0; one: int = const 1; two: int = const 2;
  head: ptr<any> = alloc two; store head zero;
.grow:
  cell: ptr<any> = alloc two; store cell one; next: ptr<any> = ptradd cell one; store next head;
  head: ptr<any> = id cell; n: int = sub n one; more: bool = gt n zero; br more .grow .end;
.end: ret head;
}
@use(cell: ptr<any>): int {
  one: int = const 1; sum: int = const 0;
.next:
  v: int = load cell; sum: int = add sum v; more: bool = eq v one; br more .more .end;
.more: at: ptr<any> = ptradd cell one; next: ptr<any> = load at; free cell; cell: ptr<any> = id next; jmp .next;
.end: free cell; ret sum;
}
@dawdle(n: int) { yield; other: ptr<any> = call @list n; n: int = call @use other; }
@as_argument(n: int): int {
  a: ptr<any> = call @list n; t: thread = spawn @use a; b: ptr<any> = call @list n; m: int = call @use b;
  v: int = join t; v: int = smin v m; ret v;
}
@as_result(n: int): int {
  one: int = const 1; box: ptr<thread> = alloc one; t: thread = spawn @list n; store box t;
  call @dawdle n; t: thread = load box; free box; a: ptr<any> = join t; v: int = call @use a; ret v;
}
@hand_on(n: int): thread { t: thread = spawn @list n; ret t; }
@as_result_of_result(n: int): int {
  t: thread = spawn @hand_on n; call @dawdle n; t: thread = join t; call @dawdle n;
  a: ptr<any> = join t; v: int = call @use a; ret v;
}
@send(box: mvar<ptr<any>>, n: int) { a: ptr<any> = call @list n; put box a; call @dawdle n; }
@in_an_mvar(n: int): int {
  box: mvar<ptr<any>> = mvar; t: thread = spawn @send box n; one: int = const 1;
  odd: int = bitand n one; waits: bool = eq odd one; br waits .wait .take;
.wait: call @dawdle n;
.take: a: ptr<any> = take box; join t; free box; v: int = call @use a; ret v;
}
)";

// The same, by means that change how the rest of a program is compiled.
constexpr std::string_view controlled_lists = R"(
@bind_list(k: cont<ptr<any>>, n: int) {
  a: ptr<any> = call @list n; j: cont<ptr<any>> = applycont k a; call @dawdle n; throw j;
}
@as_bound_value(n: int): int { a: ptr<any> = letcont @bind_list n; v: int = call @use a; ret v; }
@list_for_ever(box: mvar<int>): ptr<any> { n: int = take box; a: ptr<any> = call @list n; ret a; }
@as_last_value(n: int): int {
  box: mvar<int> = mvar; t: thread = spawn @list_for_ever box; call @dawdle n;
  a: ptr<any> = call @list n; terminate t a; call @dawdle n;
  a: ptr<any> = join t; free box; v: int = call @use a; ret v;
}
@while_suspended(n: int): int {
  a: ptr<any> = call @list n; t: thread = create @use a; call @dawdle n; resume t; v: int = join t; ret v;
}
@count_list(n: int): int { a: ptr<any> = call @list n; v: int = call @use a; ret v; }
@in_a_section(n: int): int { v: int = atomic @count_list n; ret v; }
)";

constexpr std::string_view controls = R"(
@watch(t: thread): int { wait t; v: int = result t; ret v; }
@observed(depth: int, cells: ptr<int>): int {
  zero: int = const 0; one: int = const 1; leaf: bool = eq depth zero; me: thread = self;
  br leaf .leaf .fork;
.leaf: ret one;
.fork:
  depth: int = sub depth one;
  a: thread = spawn @observed depth cells; watcher: thread = spawn @watch a;
  b: thread = spawn @observed depth cells; wasted: thread = spawn @spinner;
  wait b; sum: int = result b; v: int = join b; sum: int = add sum v;
  wait a; v: int = join watcher; join a; kill wasted;
  again: thread = self; same: bool = teq me again; v: int = select same v zero;
  sum: int = add sum v; ret sum;
}
# No thread of this tree is stopped, but each leaf joins one that is.
@pruned(depth: int, cells: ptr<int>): int {
  zero: int = const 0; one: int = const 1; leaf: bool = eq depth zero;
  br leaf .leaf .fork;
.leaf: v: int = call @outlast; ret v;
.fork:
  depth: int = sub depth one;
  a: thread = spawn @pruned depth cells; b: thread = spawn @pruned depth cells;
  sum: int = join a; v: int = join b; sum: int = add sum v; sum: int = add sum v; ret sum;
}
@outlast: int {
  victim: thread = spawn @restless; ender: thread = spawn @end victim;
  v: int = join victim; join ender; ret v;
}
@restless: int { .loop: t: thread = spawn @pause; join t; jmp .loop; }
@pause { yield; }
@end(t: thread) { one: int = const 1; yield; terminate t one; }
# A chain of joins. Each link hands out its own handle, and the last one counts until it is told to stop.
@link(depth: int, links: ptr<thread>, cells: ptr<int>): int {
  zero: int = const 0; one: int = const 1; two: int = const 2; last: bool = eq depth zero;
  me: thread = self; at: ptr<thread> = ptradd links depth; store at me;
  br last .last .join;
.join:
  depth: int = sub depth one; t: thread = spawn @between depth links cells;
  v: int = join t; v: int = add v one; ret v;
.last:
  old: int = xadd cells one; told: ptr<int> = ptradd cells one; stop: int = aload told;
  goes: bool = eq stop zero; br goes .again .end;
.again: yield; jmp .last;
.end: ended: ptr<int> = ptradd cells two; astore ended one; ret zero;
}
@between(depth: int, links: ptr<thread>, cells: ptr<int>): int {
  v: int = letcont @leave_with_link depth links cells; ret v;
}
@leave_with_link(k: cont<int>, depth: int, links: ptr<thread>, cells: ptr<int>) {
  t: thread = spawn @link depth links cells; v: int = join t; throw k v;
}
@is_above(cell: ptr<int>, n: int): bool { v: int = aload cell; above: bool = gt v n; ret above; }
@mark(cell: ptr<int>) { one: int = const 1; astore cell one; }
@orphan(k: cont<int>, cell: ptr<int>, throws: bool): int {
  seven: int = const 7; t: thread = spawn @mark cell; br throws .throw .join;
.throw: throw k seven;
.join: join t; ret seven;
}
)";

}  // namespace briljit::testing::stress
