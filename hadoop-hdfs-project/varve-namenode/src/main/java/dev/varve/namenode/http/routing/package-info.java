/** What all HTTP routes share: their table, requests, replies, callers and errors. */
@NullMarked
package dev.varve.namenode.http.routing;

import org.jspecify.annotations.NullMarked;
