# bash completion for briljit

_briljit() {
  local current=${COMP_WORDS[COMP_CWORD]} option=${COMP_WORDS[COMP_CWORD - 1]} words=''
  # bash splits --tier=jit into three words.
  if [[ $current == = ]]; then
    current=''
  elif [[ $option == = ]]; then
    option=${COMP_WORDS[COMP_CWORD - 2]}
  elif [[ $option == --stats || $option == --sample ]]; then
    option=''
  fi
  case $option in
    --tier) words='auto interp jit' ;;
    --sched) words='steal global os tbb' ;;
    --perf) words='map jitdump' ;;
    --trace-keep) words='first last measured' ;;
    --dump) words='bytecode passes ir asm' ;;
    --isa) [[ $HOSTTYPE == aarch64 ]] && words='armv8 lse' || words='sse2 avx2 avx512' ;;
    --explore) words='all' ;;
    --seed | --schedule | --max-runs | --max-steps | --disable-pass | --measure) return ;;
    --pad-jumps) words='auto on off' ;;
    -w | --workers | --cores | --timeslice | --max-heap | --max-stack | --tier-seed | --gc-seed) return ;;
    -L | --libs)
      mapfile -t COMPREPLY < <(compgen -d -- "$current")
      return
      ;;
    -f | --file | --trace | --stats | --sample | --perf-control)
      mapfile -t COMPREPLY < <(compgen -f -- "$current")
      return
      ;;
    *)
      if [[ $current != -* ]]; then
        mapfile -t COMPREPLY < <(compgen -o plusdirs -f -X '!*.bril' -- "$current"
          compgen -f -X '!*.json' -- "$current")
        return
      fi
      words='--profile --file --text --check --libs --workers --no-workers --cores --pin
        --tier --sched --timeslice --unchecked --gc --max-heap --max-stack --stats --trace --perf
        --trace-keep --measure --sample --perf-control
        --races --seed --explore --schedule --max-runs --max-steps --span
        --dump --isa --pad-jumps --verify-ir --disable-pass --tier-seed --gc-seed --help --version'
      ;;
  esac
  mapfile -t COMPREPLY < <(compgen -W "$words" -- "$current")
}

complete -o filenames -F _briljit briljit
