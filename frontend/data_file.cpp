#include "frontend/data_file.h"

#include <algorithm>
#include <array>
#include <bit>
#include <cmath>
#include <utility>

#include "base/mapping.h"
#include "base/strings.h"
#include "frontend/diagnostic.h"
#include "frontend/numbers.h"

namespace briljit {
namespace {

enum class Mark : uint8_t { none, space, line_end, comma, comment };

constexpr auto marks = [] {
  std::array<Mark, 256> table{};
  table[' '] = table['\t'] = table['\v'] = table['\f'] = Mark::space;
  table['\n'] = table['\r'] = Mark::line_end;
  table[','] = Mark::comma;
  table['#'] = table['%'] = Mark::comment;
  return table;
}();

Mark mark_of(char c) {
  return marks[static_cast<unsigned char>(c)];
}

bool is_ascii_letter(char c) {
  return (c | 32) >= 'a' && (c | 32) <= 'z';
}

// Whether a digit comes before any letter, as in `12x`, `"3"`, `[4` or `5;6`.
bool resembles_number(std::string_view word) {
  const auto* first = std::ranges::find_if(
      word, [](char c) { return is_ascii_letter(c) || (c >= '0' && c <= '9'); });
  return first != word.end() && !is_ascii_letter(*first);
}

class DataReader {
 public:
  DataReader(const Source& source, TypeId element)
      : source_(source), element_(element), end_(source.text.data() + source.text.size()) {}

  std::vector<uint64_t> read() {
    if (element_ == type::character)
      read_characters();
    else
      read_numbers(skip_titles());
    if (values_.empty())
      fail(last_title_ != nullptr ? last_title_ : source_.text.data(),
           last_title_ == nullptr ? "the file has no values"
                                  : "the file has no values: a line that begins with a word, as "
                                    "this one does, is a title");
    return std::move(values_);
  }

 private:
  [[noreturn]] void fail(const char* at, std::string message) const {
    throw LoadError(
        diagnose_offset(source_.name, source_.text, at - source_.text.data(), std::move(message)));
  }

  // Only the pages that are written take memory, so room for the most values costs nothing. If the
  // system refuses that many addresses, the vector can still grow.
  void make_room(size_t most_values) try {
    values_.reserve(most_values);
    use_huge_pages_within(values_.data(), values_.capacity() * sizeof(uint64_t));
  } catch (const std::bad_alloc&) {
  }

  void read_characters() {
    make_room(source_.text.size());
    for (std::string_view rest = source_.text; !rest.empty();) {
      rest.remove_prefix(rest.starts_with("\r\n") ? 1 : 0);
      const std::optional<char32_t> code_point = take_utf8(rest);
      if (!code_point)
        fail(rest.data(), "this is not valid UTF-8; save the file as UTF-8 or UTF-16");
      values_.push_back(char_from_code_point(*code_point));
    }
  }

  std::string_view word_at(const char* at) const {
    return {at, std::find_if(at, end_, [](char c) { return mark_of(c) != Mark::none; })};
  }
  // Empty if the line ends first, or a comment begins.
  std::string_view next_word(const char* at) const {
    return word_at(std::find_if(
        at, end_, [](char c) { return mark_of(c) != Mark::space && mark_of(c) != Mark::comma; }));
  }
  const char* line_end(const char* at) const {
    return std::find_if(at, end_, [](char c) { return mark_of(c) == Mark::line_end; });
  }

  // A first word that resembles a number is more likely a faulty one, which must not be skipped in
  // silence. It begins a title only if words follow it and no number does, as in `3D points`.
  bool begins_title(std::string_view first) const {
    if (parse_number(type::real, first))
      return false;
    bool has_words = false;
    for (auto word = next_word(first.end()); resembles_number(first) && !word.empty();
         word = next_word(word.end())) {
      if (resembles_number(word))
        return false;
      has_words |= is_ascii_letter(word[0]);
    }
    return has_words || !resembles_number(first);
  }

  // Gives the start of the first line that is no title, comment or blank.
  const char* skip_titles() {
    const char* line = source_.text.data();
    while (line != end_) {
      const std::string_view text(line, line_end(line));
      const std::string_view first = next_word(line);
      if (text.find('\0') != std::string_view::npos || text.starts_with("\x1F\x8B"))
        fail(line, "this is not a text file; if it is compressed, unpack it first");
      const bool is_title = !first.empty() && begins_title(first);
      if (!is_title && (!first.empty() || std::count(line, first.data(), ',') != 0))
        break;
      last_title_ = is_title ? first.data() : last_title_;
      line = text.end() + (text.end() == end_ ? 0 : 1);
    }
    return line;
  }

  void read_numbers(const char* at) {
    make_room((end_ - at + 1) / 2);
    const char* open_comma = nullptr;  // No number has followed it yet.
    bool follows_number = false;
    for (; at != end_; ++at) {
      const Mark mark = mark_of(*at);
      if (mark == Mark::none) {
        at = read_number(at) - 1;
        open_comma = nullptr;
        follows_number = true;
      } else if (mark == Mark::comma) {
        if (!std::exchange(follows_number, false))
          fail(at, "an empty field: there is no number before this comma");
        open_comma = at;
      } else if (mark != Mark::space) {
        if (open_comma != nullptr)
          break;
        follows_number = false;
        at = mark == Mark::comment ? line_end(at) - 1 : at;
      }
    }
    if (open_comma != nullptr)
      fail(open_comma, "an empty field: there is no number after this comma");
  }

  // Gives its end.
  const char* read_number(const char* at) {
    const std::string_view word = word_at(at);
    const std::optional<uint64_t> value = parse_number(element_, word);
    if (!value)
      refuse(word);
    if (word.end() != end_ && *word.end() == '%' && resembles_number(next_word(word.end() + 1)))
      fail(word.end(), "% begins a comment, which would hide the numbers after it");
    values_.push_back(*value);
    return word.end();
  }

  [[noreturn]] void refuse(std::string_view word) const {
    constexpr size_t most_quoted = 40;
    if (const size_t at = word.find(';'); at != std::string_view::npos)
      fail(word.data() + at,
           "a semicolon: separate the numbers with commas or white space, and "
           "write fractions with a point");
    const auto* foreign = std::ranges::find_if(word, [](char c) { return c < ' ' || c > '~'; });
    std::string_view rest(foreign, word.end());
    if (const std::optional<char32_t> code_point = take_utf8(rest))
      fail(foreign, fmt::format("the character U+{:04X} is no part of a number, nor a separator",
                                uint32_t{*code_point}));
    const std::optional<uint64_t> bits = parse_number(type::real, word);
    const std::string_view cause = !bits ? word.find_first_of("\"'") == 0
                                               ? "is in quotes; save the numbers without them"
                                               : "is not a number"
                                   : std::abs(std::bit_cast<double>(*bits)) >= 0x1p63
                                       ? "does not fit an int of 64 bits"
                                       : "is not a whole number, and the parameter is a ptr<int>";
    fail(word.data(), fmt::format("`{}{}` {}", word.substr(0, most_quoted),
                                  word.size() > most_quoted ? "..." : "", cause));
  }

  const Source& source_;
  const TypeId element_;
  const char* const end_;
  const char* last_title_ = nullptr;
  std::vector<uint64_t> values_;
};

}  // namespace

DataFile parse_data(const Source& source, TypeId element) {
  return {element, DataReader(source, element).read()};
}

}  // namespace briljit
