#include "frontend/trust.h"

namespace briljit {

bool Trust::is_loose(Place place) {
  Entry& entry = places_[place];
  if (!entry.is_loose && (entry.askers.empty() || entry.askers.back() != asker_))
    entry.askers.push_back(asker_);
  return entry.is_loose || is_all_loose_;
}

bool Trust::loosen(Place place) {
  Entry& entry = places_[place];
  misled_.insert(entry.askers.begin(), entry.askers.end());
  entry.askers.clear();
  return !std::exchange(entry.is_loose, true);
}

Fact Trust::fact(Place place, TypeId declared) {
  if (!declared.valid() || declared == type::any)
    return {type::any, false, true};
  if (types_.kind(declared) == TypeKind::unknown)
    return {};
  const bool is_doubted =
      types_.kind(declared) == TypeKind::pointer &&
      (is_loose(place) || (place.kind == Place::Kind::content && is_exposed(declared) &&
                           is_loose(Place::content({}))));
  return {is_doubted ? type::pointer : declared};
}

void Trust::note_flow(TypeId type, Place place, TypeId declared) {
  if (!type.valid())
    return;
  if (type != declared && (type == type::any || types_.kind(type) == TypeKind::pointer))
    loosen(place);
  if (types_.element(type).valid() && fact(place, declared).type != type)
    expose(type);
}

// Whatever it holds can then be read as a value of unknown type too.
void Trust::expose(TypeId type) {
  while (type.valid() && types_.element(type).valid() &&
         loosen({Place::Kind::exposure, types_.element(type)}))
    type = types_.element(type);
}

}  // namespace briljit
