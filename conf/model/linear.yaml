# k counts features.
name: linear
keep: [] # Names of features that are always kept; they count towards k.
groups: null # Features chosen together: "{petal: [petal_length, petal_width]}". k counts groups.
k_per_group: null # At most this many columns of a group: one number, or numbers by group name.
per_class: false # A separate set of k features for each class.
