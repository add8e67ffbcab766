/** The Java API for the snapshot operations that stock HDFS clients lack. */
@NullMarked
package dev.varve.client;

import org.jspecify.annotations.NullMarked;
