// --sample=FILE. The numbers of the fields are those of proto/profile.proto in
// github.com/google/pprof.
#include <boost/crc.hpp>
#include <filesystem>
#include <map>
#include <protozero/pbf_writer.hpp>

#include "base/strings.h"
#include "vm/reports/samples.h"

namespace briljit::vm {
namespace {

using protozero::pbf_writer;

namespace field {
enum Profile : uint8_t {
  sample_type = 1,
  sample,
  mapping,
  location,
  function,
  string_table,
  duration_nanos = 10,
  period_type,
  period,
  default_sample_type = 14,
};
enum ValueType : uint8_t { type = 1, unit };
enum Sample : uint8_t { location_id = 1, value, label };
enum Label : uint8_t { key = 1, str };
enum Mapping : uint8_t { id = 1, has_functions = 7, has_filenames, has_line_numbers };
enum Location : uint8_t { mapping_id = 2, lines = 4 };
enum Line : uint8_t { function_id = 1, line };
enum Function : uint8_t { name = 2, filename = 4, start_line };
}  // namespace field

class Writer {
 public:
  std::string write(const Samples& samples) {
    string("");
    value_type(field::sample_type, "cpu");
    value_type(field::sample_type, "wait");
    value_type(field::period_type, "cpu");
    profile_.add_int64(field::period, samples.period);
    profile_.add_int64(field::duration_nanos, samples.duration);
    profile_.add_int64(field::default_sample_type, string("cpu"));
    add_mapping();
    for (size_t i = 0; i < samples.places.size(); ++i)
      add_location(i + 1, samples.places[i]);
    for (const Samples::Stack& stack : samples.stacks)
      add_sample(stack);
    for (const std::string* text : strings_)
      profile_.add_string(field::string_table, *text);
    return std::move(bytes_);
  }

 private:
  int64_t string(std::string_view text) {
    const auto [found, is_new] = string_ids_.emplace(text, strings_.size());
    if (is_new)
      strings_.push_back(&found->first);
    return found->second;
  }

  void value_type(field::Profile where, std::string_view name) {
    pbf_writer message(profile_, where);
    message.add_int64(field::type, string(name));
    message.add_int64(field::unit, string("nanoseconds"));
  }

  // It tells pprof not to look for a binary.
  void add_mapping() {
    pbf_writer message(profile_, field::mapping);
    message.add_uint64(field::id, 1);
    for (const field::Mapping has :
         {field::has_functions, field::has_filenames, field::has_line_numbers})
      message.add_bool(has, true);
  }

  uint64_t function(const Samples::Place& place) {
    const auto [found, is_new] =
        function_ids_.emplace(std::pair(place.function, place.file), function_ids_.size() + 1);
    if (!is_new)
      return found->second;
    std::error_code ignored;
    const std::string path = std::filesystem::exists(place.file, ignored)
                                 ? std::filesystem::absolute(place.file, ignored).string()
                                 : place.file;
    pbf_writer message(profile_, field::function);
    message.add_uint64(field::id, found->second);
    message.add_int64(field::name, string(printable(place.function)));
    message.add_int64(field::filename, string(path));
    message.add_int64(field::start_line, place.first_line);
    return found->second;
  }

  void add_location(uint64_t id, const Samples::Place& place) {
    const uint64_t function_id = function(place);
    pbf_writer message(profile_, field::location);
    message.add_uint64(field::id, id);
    message.add_uint64(field::mapping_id, 1);
    pbf_writer line(message, field::lines);
    line.add_uint64(field::function_id, function_id);
    line.add_int64(field::line, place.line);
  }

  void add_sample(const Samples::Stack& stack) {
    std::vector<uint64_t> ids(stack.places.begin(), stack.places.end());
    for (uint64_t& id : ids)
      ++id;
    std::array<int64_t, 2> values{};
    values[stack.wait.empty() ? 0 : 1] = stack.nanoseconds;
    pbf_writer message(profile_, field::sample);
    message.add_packed_uint64(field::location_id, ids.begin(), ids.end());
    message.add_packed_int64(field::value, values.begin(), values.end());
    if (stack.wait.empty())
      return;
    pbf_writer label(message, field::label);
    label.add_int64(field::key, string("wait"));
    label.add_int64(field::str, string(stack.wait));
  }

  std::string bytes_;
  pbf_writer profile_{bytes_};
  std::map<std::string, int64_t, std::less<>> string_ids_;
  std::vector<const std::string*> strings_;
  std::map<std::pair<std::string, std::string>, uint64_t> function_ids_;
};

// The format asks for gzip. Blocks that are only stored need no zlib, which every run would have to
// load. See RFC 1952, and section 3.2.4 of RFC 1951.
std::string in_gzip(std::string_view bytes) {
  constexpr size_t largest_block = 0xFFFF;
  std::string out(Samples::pprof_header);
  const auto add = [&](uint64_t number, int width) {
    for (int i = 0; i < width; ++i)
      out += static_cast<char>(number >> 8 * i);
  };
  for (size_t at = 0; at < bytes.size(); at += largest_block) {
    const std::string_view block = bytes.substr(at, largest_block);
    add(at + block.size() == bytes.size() ? 1 : 0, 1);
    add(block.size(), 2);
    add(~block.size(), 2);
    out += block;
  }
  boost::crc_32_type sum;
  sum.process_bytes(bytes.data(), bytes.size());
  add(sum.checksum(), 4);
  add(bytes.size(), 4);
  return out;
}

}  // namespace

std::string Samples::pprof() const {
  return in_gzip(Writer().write(*this));
}

}  // namespace briljit::vm
